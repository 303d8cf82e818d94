"""The machine's limits, the work directory, checkpoints and signals."""
