"""The formulas of the small-sample corrections and guards. They know no covariance class."""
