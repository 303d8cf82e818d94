"""Recognising, reading and writing users' files, one module a format."""
