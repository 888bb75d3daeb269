"""Rows in the partitions of a Dask frame."""
