"""Dates, gaps, and the leads and lags of a panel."""
