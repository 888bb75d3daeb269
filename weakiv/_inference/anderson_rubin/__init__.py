"""The Anderson-Rubin statistic under each family of covariances. Other tests build on it."""
