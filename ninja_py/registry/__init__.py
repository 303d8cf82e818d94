"""The tables of what we offer: kinds of input, formats, models and methods.

An entry names its code as text, so that `--help` can list everything without importing any of it.
"""
