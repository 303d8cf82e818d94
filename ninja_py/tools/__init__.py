"""The commands beside `tree` and `dist`, and NINJA's output formats."""
