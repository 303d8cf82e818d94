"""Exact neighbor-joining trees from inputs larger than memory.

Only the names in `__all__` are public; the subpackages are internal and may change.
"""

__version__ = "0.1.0"

__all__ = ["__version__"]
