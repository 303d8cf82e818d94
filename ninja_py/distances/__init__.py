"""Packed sequences, distance models, and the rows computed from them."""
