"""Text, LaTeX, HTML, CSV and plots, from plain records. Nothing here computes a statistic."""
