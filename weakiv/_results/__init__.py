"""The column type of stored frames. Pickles name this path, so it must never move."""
