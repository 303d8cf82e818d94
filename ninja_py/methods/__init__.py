"""The join loop, the matrix it works on, and its searches."""
