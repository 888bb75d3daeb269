"""The robust statistic as a function of the nuisance coefficients, and its minimum."""
