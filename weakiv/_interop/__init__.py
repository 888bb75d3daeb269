"""Adapters to and from other packages."""
