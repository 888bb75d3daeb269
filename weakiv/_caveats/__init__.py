"""Caveats: what they are, and the words of those about a sample or a covariance."""
