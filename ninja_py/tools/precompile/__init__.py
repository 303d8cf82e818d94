"""`ninja-py compile`: filling the cache by running little jobs."""
