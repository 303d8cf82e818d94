"""Readers and writers of distance matrices."""
