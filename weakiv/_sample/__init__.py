"""A dataset joined to its reduced form: which columns remain, and under which names."""
