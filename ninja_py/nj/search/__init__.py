"""Ways to find the next pair to join."""
