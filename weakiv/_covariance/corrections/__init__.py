"""The small-sample corrections that several covariances share."""
