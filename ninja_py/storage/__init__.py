"""Row stores and the array heap. Knows no biology."""
