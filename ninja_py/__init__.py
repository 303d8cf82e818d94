"""Exact neighbor-joining trees from inputs larger than memory.

Only the names in `__all__` are public; the subpackages are internal and may change.
"""

from ninja_py.api import build_tree, cluster, distance_matrix, nearest, read_tree
from ninja_py.errors import (
    AuditError,
    InputError,
    NinjaError,
    NinjaWarning,
    OptionError,
    ResourceError,
    WorkdirError,
)
from ninja_py.monitor import Progress
from ninja_py.result import Distances, Table, Tree
from ninja_py.version import __version__

__all__ = [
    "AuditError",
    "Distances",
    "InputError",
    "NinjaError",
    "NinjaWarning",
    "OptionError",
    "Progress",
    "ResourceError",
    "Table",
    "Tree",
    "WorkdirError",
    "__version__",
    "build_tree",
    "cluster",
    "distance_matrix",
    "nearest",
    "read_tree",
]
