"""Tuning methods and their certification."""
