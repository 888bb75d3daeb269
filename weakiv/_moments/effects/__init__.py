"""Absorbed fixed effects: their columns, their normal equations and their degrees of freedom."""
