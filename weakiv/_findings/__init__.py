"""What to report for a target, why, and with which caveats. It depends on a fit's inputs alone."""
