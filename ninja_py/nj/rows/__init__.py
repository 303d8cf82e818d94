"""The current row of any live cluster, wherever it is kept."""
