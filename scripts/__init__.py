"""Checks that take too long for CI."""
