"""Recorded data: reading tables and fitting models."""
