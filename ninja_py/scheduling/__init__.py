"""A job cut into parts, and their submission to Slurm."""
