"""The table of `compare`: what each column holds, and how the columns are laid side by side."""
