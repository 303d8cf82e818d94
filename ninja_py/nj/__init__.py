"""The join loop, its rules, the rows that it works on, and its searches."""
