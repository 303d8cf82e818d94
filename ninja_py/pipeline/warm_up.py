"""Shortening a first run: the join loop is compiled on another core while the input is read."""

from contextlib import AbstractContextManager, nullcontext
from pathlib import Path

import numpy as np

from ninja_py.compiled.jit import compiling_meanwhile
from ninja_py.methods.clusters import Clusters
from ninja_py.methods.joined_rows import JoinedRows
from ninja_py.methods.matrix import Matrix
from ninja_py.methods.search.base import SearchSettings
from ninja_py.methods.search.gate import GatedSearch, join_until
from ninja_py.pipeline.job import Job
from ninja_py.pipeline.method_table import method_of
from ninja_py.sizes import GIB, MIB
from ninja_py.storage.file_rows import ScratchRows
from ninja_py.storage.rows import MemoryRows


def warming_up(job: Job) -> AbstractContextManager[None]:
    # The helper's memory comes out of what a default budget leaves over.
    has_room = job.options.memory is None and job.memory >= 2 * GIB and job.threads > 1
    if has_room and method_of(job.options, 0).search is GatedSearch:
        return compiling_meanwhile(join_until, lambda: _touch_the_join_loop(job.scratch))
    return nullcontext()


def _touch_the_join_loop(scratch: Path) -> None:
    n = 4
    leaves = MemoryRows(np.zeros((n, n), np.float32))
    matrix = Matrix(Clusters(n), leaves, JoinedRows(n, lambda: ScratchRows(n, scratch)), n, 1)
    search = GatedSearch(matrix, SearchSettings(1, MIB, scratch, 1))
    search.wanted_soon(1)
    search.join_some(0)
