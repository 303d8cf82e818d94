"""Readers of aligned sequences."""
