"""What a summary, a table and a plot show, and what they advise. `_report` renders it."""
