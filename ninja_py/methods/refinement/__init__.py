"""Shortening a tree under balanced minimum evolution (Desper and Gascuel 2002)."""
