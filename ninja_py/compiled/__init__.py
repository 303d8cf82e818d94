"""What every kernel stands on: the compiler's settings, vector operations and threads."""
