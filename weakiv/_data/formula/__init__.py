"""From the text of a formula to named columns, and what predictions must remember of them."""
