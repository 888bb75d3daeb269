"""The reduced form: the only layer that computes on rows of data."""
