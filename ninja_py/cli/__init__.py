"""Options, progress bars and exit codes; no logic."""
