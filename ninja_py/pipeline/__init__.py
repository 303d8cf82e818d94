"""`tree` and `dist` in four steps: read, plan, build, write."""
