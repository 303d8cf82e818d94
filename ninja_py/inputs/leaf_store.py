"""The work directory's store of leaf rows, and the checks of what is in it."""

from ninja_py.inputs.base import Placement
from ninja_py.jobs.machine import limits
from ninja_py.jobs.workdir.directory import BLOCKS, JOINS, LEAVES, READING
from ninja_py.jobs.workspace import Workspace
from ninja_py.matrices.inspection import Inspection, inspect
from ninja_py.matrices.source import DistanceSource
from ninja_py.monitor import Monitor
from ninja_py.storage.file_rows import FileRows
from ninja_py.storage.state_file import StateReader, damaged


def bypass_cache_if_too_large(rows: DistanceSource) -> None:
    rows.bypass_cache = 4 * rows.n**2 > limits.available_memory()


def has_leaf_store(workspace: Workspace) -> bool:
    """Whether an earlier run has begun to store the rows."""
    names = BLOCKS, READING, workspace.store_path(LEAVES)[1].name
    return any(map(workspace.saved, names))


def open_leaf_store(workspace: Workspace, n: int) -> FileRows:
    store = workspace.open_store(LEAVES, n)
    bypass_cache_if_too_large(store)
    return store


def inspect_rows(rows: DistanceSource, threads: int, monitor: Monitor) -> Inspection:
    with monitor.phase("checking the matrix", rows.n):
        return inspect(rows, threads, monitor.advance)


def verify_leaf_store(store: DistanceSource, placement: Placement, workspace: Workspace) -> None:
    """Look for damage in rows that an earlier run stored; nearly any breaks their symmetry."""
    if placement.rows_are_checked_later and (path := workspace.saved(JOINS)):
        with StateReader(path) as state:
            if len(state["leaf_sums"]) == store.n:
                return
    if not inspect_rows(store, placement.threads, workspace.monitor).is_sound:
        raise damaged(workspace.store_path(LEAVES)[1], "the stored matrix is no longer symmetric")
