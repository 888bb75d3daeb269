"""Summaries, tables and plots. Nothing here computes a statistic."""
