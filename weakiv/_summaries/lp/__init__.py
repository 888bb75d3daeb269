"""The summary, the paragraph and the figure of a local projection."""
