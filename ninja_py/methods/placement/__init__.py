"""Adding taxa to a tree that stands, each on the edge where it fits best."""
