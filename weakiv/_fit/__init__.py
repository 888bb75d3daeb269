"""Labels and options around the reduced form: what a fitted model is made of."""
