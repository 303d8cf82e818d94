"""Whole jobs: read, plan, build, write."""
