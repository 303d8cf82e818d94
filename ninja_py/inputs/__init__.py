"""One interface over every kind of input."""
