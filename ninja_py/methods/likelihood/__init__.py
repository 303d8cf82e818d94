"""The likelihood of a tree, given the letters of an alignment."""
