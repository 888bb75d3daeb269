"""Tests and their inversion, as numpy functions of the reduced form."""
