"""One class for each `cov_type`, found through the registry."""
