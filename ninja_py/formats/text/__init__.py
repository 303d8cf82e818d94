"""Bytes into lines, fields and numbers."""
