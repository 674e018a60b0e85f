"""From a diagram to one delay system."""
