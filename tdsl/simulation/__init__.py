"""Time responses and their metrics."""
