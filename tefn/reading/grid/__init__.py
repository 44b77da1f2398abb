"""The last stage: the rows on a regular grid of steps."""
