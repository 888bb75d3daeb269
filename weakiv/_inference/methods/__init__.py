"""One file for each value of ``method``, and the registry that lists them."""
