"""What is done after a fit: sensitivity, influence, predictions, fixed effects, OLS and paths."""
