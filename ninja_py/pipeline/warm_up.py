"""Shortening a first run: the join loop is compiled on another core while the input is read."""

from contextlib import AbstractContextManager, nullcontext
from pathlib import Path

import numpy as np

from ninja_py.compiled.helper import compiling_meanwhile
from ninja_py.jobs.machine.budget import budget_for
from ninja_py.matrices.capped import CappedPairs
from ninja_py.matrices.source import DistanceSource, Selection
from ninja_py.matrices.stores import MemoryRows
from ninja_py.matrices.triangle import TriangleRows
from ninja_py.monitor import Monitor
from ninja_py.nj.clusters import Clusters
from ninja_py.nj.joiner import Joiner
from ninja_py.nj.rows.catching_up import CatchingUp
from ninja_py.nj.rows.layout import LayoutSettings
from ninja_py.nj.rows.live_rows import LiveRows
from ninja_py.nj.search.base import SearchSettings
from ninja_py.nj.search.gate import GatedSearch, join_until
from ninja_py.options import Options
from ninja_py.pipeline.method_needs import rule_of, search_of
from ninja_py.registry.joining import METHODS
from ninja_py.sizes import GIB, MIB
from ninja_py.storage.file_rows import ScratchRows
from ninja_py.tuning import Tuning

_TAXA = 64
# Sends a little input down the ways of a large one.
AS_IF_LARGE = Tuning(
    fewest_taxa_for_pair_pass=0, fewest_taxa_for_lanes=0, fewest_taxa_for_lanes_of_cheap_rows=0
)


def warming_up(options: Options) -> AbstractContextManager[None]:
    budget = budget_for(options, Monitor())
    has_room = budget.memory >= GIB and budget.threads > 1
    if has_room and METHODS[options.method].rule and search_of(options) is GatedSearch:
        # The other half is for what the job may take before the helper has seen it and left.
        return compiling_meanwhile(join_until, lambda: _rehearse(options), budget.memory // 2)
    return nullcontext()


def _rehearse(options: Options) -> None:
    """First the loop itself, which takes longest. Last what only a large job needs."""
    half = np.tril(1 + np.random.default_rng(0).random((_TAXA, _TAXA), np.float32), -1)
    square, triangle = MemoryRows(half + half.T), TriangleRows(_TAXA)
    joiner = _joiner(square, options, Tuning())
    # Backwards, so as to meet the job halfway and not to wait for it at every step.
    joiner.search.join_some(0)
    joiner.live_rows.refresh_cached()
    joiner.search.start()
    joiner.search.add_leaves(0, half)
    triangle.write_part(0, 0, half)
    joiner = _joiner(triangle, options, AS_IF_LARGE)
    for steps in (joiner.sum_rows(), joiner.search.prepare(), joiner.join_all()):
        list(steps)


def _joiner(rows: DistanceSource, options: Options, tuning: Tuning) -> Joiner:
    """Nothing so small is written to disk."""
    clusters = Clusters(_TAXA, rule_of(options).for_leaves(np.ones(_TAXA)))
    settings = LayoutSettings(lambda n: ScratchRows(n, Path()), tuning=tuning)
    live_rows = LiveRows(CatchingUp(clusters, Selection(rows), settings), _TAXA, 1)
    search = GatedSearch(live_rows, SearchSettings(8, 2 * MIB, Path(), 1))
    return Joiner(live_rows, search, 1, CappedPairs(np.ones(_TAXA, bool), np.inf))
