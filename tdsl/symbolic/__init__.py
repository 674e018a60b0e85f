"""Closed-loop algebra and proofs."""
