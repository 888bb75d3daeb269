"""Frames, arrays and formulas, read into one checked dataset. It holds no statistics."""
