"""Batched numerical routines that know nothing of econometrics."""
