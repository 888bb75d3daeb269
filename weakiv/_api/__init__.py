"""The public classes and functions. They hold docstrings, and no formulas."""
