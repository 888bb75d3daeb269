"""The results of a fit, and the records that they hand to the reports."""
