"""The public ways to build a model."""
