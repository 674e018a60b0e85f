"""Answering all that a file asks."""
