"""Placing taxa one after another, so that a later one may hang from an earlier one.

The taxa of a batch are tried side by side on the tree as it was before them. One whose place an
earlier member has disturbed is tried again. The batches depend on the input alone.
"""

from abc import ABC, abstractmethod
from typing import NamedTuple

import numpy as np

from ninja_py.arrays import Array
from ninja_py.compiled.jit import kernel
from ninja_py.compiled.simd import LANES, lane_bits, load, trailing_zeros
from ninja_py.compiled.threads import ordered_map, run_all, spans
from ninja_py.matrices.source import Selection
from ninja_py.methods.placement.growing_tree import NONE, Graft, GrowingTree
from ninja_py.methods.placement.neighbourhood import neighbourhood
from ninja_py.storage.state_file import StateReader, StateWriter

_LARGEST_BATCH, _VALUES_IN_A_BATCH, _LEAVES_PER_MEMBER = 256, 1 << 22, 16
# The search moves on from a neighbourhood whose best edge is not among its first few.
_CENTRAL_STEPS, _MOST_MOVES = 9, 8
# What a row of the matrix is to the tree.
_ABSENT, _POOR, _WELL_COVERED = range(3)


class Newcomer(NamedTuple):
    leaf: int
    # Its distances to every distinct taxon, with NaN for unknown ones;
    # and the tree's nearest leaves.
    row: Array
    nearest: Array
    # From how many of those to search.
    searches: int = 1
    # About how long its branch will be, for a judge that has to know.
    length: float = 0.0


class _Place(NamedTuple):
    score: float
    steps: Array
    step: int
    rough: Graft


class Judge(ABC):
    """A way to tell how well a taxon fits on an edge. Any number of threads may use it."""

    # It is shown so many leaves, and so many steps of a neighbourhood, and tries the first few.
    nearest: int
    most_steps: int
    edges_tried: int
    # The tree's lengths over our own, and the factor up to which that is taken for 1.
    stretch = 1.0
    tolerated_stretch: float

    @abstractmethod
    def lengths_among(self, leaves: Array) -> Array:
        """About how long the paths among a few leaves should be, or NaN."""

    def newcomer(self, leaf: int, row: Array, nearest: Array) -> Newcomer:
        return Newcomer(leaf, row, nearest)

    def further_starts(self, newcomer: Newcomer, steps: Array) -> Array:
        """Leaves near which it may fit better than in this neighbourhood."""
        return newcomer.nearest

    @abstractmethod
    def best_step(self, newcomer: Newcomer, steps: Array) -> tuple[float, int, Graft]:
        """A score, the higher the better; the step, or 0 if it cannot tell; and the place on it."""

    def settle(self, newcomer: Newcomer, steps: Array, step: int, rough: Graft) -> Graft:
        """The very place, once the edge is chosen."""
        return rough


class Placer:
    """Call `step` until `is_done`; between steps the state can be saved.

    A taxon with no known distance to the tree waits for others. What is then left in `waiting` has
    none to any that could be placed.
    """

    def __init__(
        self, tree: GrowingTree, rows: Selection, coverage: Array, is_poor: Array, judge: Judge,
        threads: int, keeps_tips_level: bool = False,
    ) -> None:  # fmt: skip
        self.tree, self._rows, self._is_poor = tree, rows, is_poor
        self._judge, self._threads = judge, threads
        self._graft = tree.graft_level if keeps_tips_level else tree.graft
        best_first = np.argsort(-coverage, kind="stable")
        self.waiting: Array = best_first[tree.parents[best_first] == NONE]
        # So many of the last in the queue have been tried since the tree last grew.
        self._stalled = 0
        self._leaf_of_row = np.full(rows.base.n, NONE)
        self._standing = np.zeros(rows.base.n, np.uint8)
        self._enter(np.flatnonzero(tree.parents[: rows.n] != NONE)[::-1])

    @property
    def is_done(self) -> bool:
        return self._stalled >= len(self.waiting)

    def step(self) -> None:
        base, row_of = self._rows.base, self._rows.row_of
        most = min(max(_VALUES_IN_A_BATCH // base.n, LANES), _LARGEST_BATCH)
        size = min(1 + (self._rows.n - len(self.waiting)) // _LEAVES_PER_MEMBER, most)
        batch, self.waiting = self.waiting[:size], self.waiting[size:]
        # Copies need no row of their own.
        is_new = self._standing[row_of[batch]] == _ABSENT
        wanted, places = np.unique(row_of[batch[is_new]], return_inverse=True)
        rows, height = (
            np.empty((len(wanted), base.width), np.float32),
            max(base.rows_at_once, LANES),
        )

        def read(span: tuple[int, int]) -> None:
            base.rows(wanted[slice(*span)], rows, np.arange(*span))

        run_all(read, spans(0, len(wanted), height), self._threads)
        row_of_leaf = {
            leaf: rows[k] for leaf, k in zip(batch[is_new].tolist(), places, strict=True)
        }
        unlinked = self._place_batch(batch.tolist(), row_of_leaf)
        self._stalled = self._stalled + len(batch) if len(unlinked) == len(batch) else 0
        if unlinked:
            self.waiting = np.append(self.waiting, unlinked)

    def hang_the_rest_anywhere(self) -> None:
        for leaf in self.waiting.tolist():
            self._graft(leaf, Graft(int(self._leaf_of_row.max()), 0.5, 0.0))

    def save(self, state: StateWriter) -> None:
        for name, array in self.tree._asdict().items():
            state.add(name, array)
        state.add("waiting", self.waiting)
        state.add("leaf_of_row", self._leaf_of_row)
        state.facts.update(stalled=self._stalled, waiting=len(self.waiting))

    def restore(self, state: StateReader) -> None:
        """Its tree must be the `saved_tree`."""
        self.waiting, self._stalled = state["waiting"], state.facts["stalled"]
        self._leaf_of_row = state["leaf_of_row"]

    @staticmethod
    def saved_tree(state: StateReader) -> GrowingTree:
        return GrowingTree(*(state[name] for name in GrowingTree._fields))

    def _enter(self, leaves: Array | int) -> None:
        rows = self._rows.row_of[leaves]
        self._leaf_of_row[rows], self._standing[rows] = (
            leaves,
            _WELL_COVERED - self._is_poor[leaves],
        )

    def _place_batch(self, batch: list[int], rows: dict[int, Array]) -> list[int]:
        """Returns those that have no known distance to the tree."""
        parents, row_of = self.tree.parents, self._rows.row_of

        def try_some(span: tuple[int, int]) -> list[tuple[float, Graft | None]]:
            return [self._find(leaf, rows[leaf]) for leaf in listed[slice(*span)]]

        listed = list(rows)
        tries = ordered_map(try_some, spans(0, len(listed), 4), self._threads)
        found = dict(zip(listed, [each for some in tries for each in some], strict=True))
        disturbed: set[int] = set()
        unlinked: list[int] = []
        well_covered: list[int] = []
        for leaf in batch:
            if (twin := self._leaf_of_row.item(row_of[leaf])) != NONE:
                self._graft(leaf, Graft(twin, 0.0, 0.0))
                continue
            least, graft = found[leaf]
            is_stale = graft is None or not disturbed.isdisjoint((graft.node, parents[graft.node]))
            if is_stale or (rows[leaf][well_covered] < least).any():
                _, graft = self._find(leaf, rows[leaf])
            if graft is None:
                unlinked.append(leaf)
                continue
            disturbed.update((graft.node, parents.item(graft.node)))
            self._graft(leaf, graft)
            self._enter(leaf)
            well_covered += [row_of[leaf]] * (not self._is_poor[leaf])
        return unlinked

    def _find(self, leaf: int, row: Array) -> tuple[float, Graft | None]:
        """The distance to the nearest leaf, and the best place around the nearest few."""
        nearest = self._nearest(row, _WELL_COVERED) or self._nearest(row, _POOR)
        if not nearest:
            return np.inf, None
        newcomer = self._judge.newcomer(leaf, row, self._leaf_of_row[nearest])
        central: set[int] = set()
        best = self._search(newcomer, newcomer.nearest.item(0), central)
        starts = None
        for _ in range(1, newcomer.searches):
            # No place is better than one where nothing has changed.
            if not best.rough.length:
                break
            starts = starts or iter(self._judge.further_starts(newcomer, best.steps).tolist())
            if (start := next((leaf for leaf in starts if leaf not in central), None)) is None:
                break
            if (found := self._search(newcomer, start, central)).score > best.score:
                best, starts = found, None
        return row.item(nearest[0]), self._judge.settle(newcomer, best.steps, best.step, best.rough)

    def _nearest(self, row: Array, standing: int) -> list[int]:
        found, distances = np.full(self._judge.nearest, NONE), np.full(self._judge.nearest, np.inf)
        _keep_nearest(row, self._standing, standing, found, distances)
        return [each for each in found.tolist() if each != NONE]

    def _search(self, newcomer: Newcomer, start: int, central: set[int]) -> _Place:
        """The best place from this leaf on. Adds to `central`."""
        judge, centre, best = self._judge, self.tree.parents.item(start), None
        for _ in range(_MOST_MOVES):
            steps = neighbourhood(self.tree, centre, judge.most_steps)
            score, step, rough = judge.best_step(newcomer, steps)
            if step and (best is None or score >= best.score):
                best = _Place(score, steps, step, rough)
            central.update(steps["edge"][1 : _CENTRAL_STEPS + 1].tolist())
            if not step or rough.node in central:
                break
            centre = self.tree.parents.item(rough.node)
        assert best is not None, "the nearest leaf is in the first neighbourhood"
        return best


@kernel
def _keep_nearest(row: Array, standing: Array, least: int, found: Array, distances: Array) -> None:
    """Of the rows with at least this standing, the nearest first."""
    last = len(found) - 1
    for start in range(0, len(row), LANES):
        hits = lane_bits(load(row, start, np.inf) < distances[last])
        hits &= lane_bits(load(standing, start, 0) >= least)
        while hits:
            j, place = start + trailing_zeros(hits), last
            hits &= hits - 1
            if row[j] < distances[last]:
                while place and row[j] < distances[place - 1]:
                    found[place], distances[place] = found[place - 1], distances[place - 1]
                    place -= 1
                found[place], distances[place] = j, row[j]
