"""Frequency responses, roots and margins."""
