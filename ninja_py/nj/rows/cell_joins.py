"""Which cells each join blends, written down once for every batch that replays the joins.

There is a cell for each distinct taxon at first, and a join blends two cells into one. Cells are
filled a stripe at a time. A join is listed under the first stripe by which all that it depends on
is done, since its cells are then likely to be in the processor's cache still.
"""

import threading
from typing import NamedTuple

import numpy as np

from ninja_py.arrays import Array, lazy_zeros
from ninja_py.compiled.jit import inline, int64, kernel
from ninja_py.compiled.simd import LANES, padded
from ninja_py.compiled.threads import spans
from ninja_py.matrices.source import Selection
from ninja_py.nj.clusters import ClusterArrays, Clusters
from ninja_py.tuning import Tuning

_CELL_JOIN = np.dtype(
    [("number", "u4"), ("x", "u4"), ("y", "u4"), ("new", "u4"), ("weight", "f4"), ("offset", "f4")]
)


class _Ledger(NamedTuple):
    # By cluster: its cell, and how many leaves it has. Copies of a taxon share a cell.
    cell_of: Array
    sizes: Array
    # By cluster: the lanes that rebuild its row, and one of its leaves. A cluster of nothing but
    # copies has the row of any one of them, and so takes one lane.
    lanes: Array
    some_leaf: Array
    # By cell: how many live clusters it stands for, and the stripe that last used it.
    users: Array
    stripe_of: Array
    # By column: where its cell starts.
    column_starts: Array
    # Stripe s has `listed[s]` joins, from `joins[s * room]` on.
    joins: Array
    listed: Array
    room: int


class Moment(NamedTuple):
    """What a batch needs to reach one join. Later joins do not change it."""

    # For each stripe its first and last cell, and its joins in their order.
    stripes: list[tuple[int, int, Array]]
    live: int
    # Where the cell of each live column starts, padded to whole vectors.
    column_starts: Array


class CellJoins:
    """Any thread may ask it, but none while a join is being made."""

    def __init__(self, clusters: Clusters, leaves: Selection, tuning: Tuning) -> None:
        n, self._clusters = clusters.n, clusters
        first_cells, distinct, stripe = leaves.column_of, leaves.base.n, tuning.cells_per_stripe
        self._stripes = list(spans(0, distinct, stripe))
        # Filling the leaves' cells may spoil those up to a whole vector.
        self._made, self._joins = padded(distinct), 0
        self.most_cells = padded(n) + LANES
        room = tuning.most_shares_of_joins * n // len(self._stripes)
        self._ledger = _Ledger(
            cell_of=np.append(first_cells, np.zeros(n, np.uint32)),
            sizes=np.ones(2 * n, np.uint32),
            lanes=np.ones(2 * n, np.uint32),
            some_leaf=np.arange(2 * n, dtype=np.uint32),
            users=np.bincount(first_cells, minlength=self.most_cells).astype(np.uint32),
            stripe_of=np.arange(self.most_cells, dtype=np.uint32) // stripe,
            column_starts=np.pad(LANES * first_cells, (0, padded(n) - n)),
            joins=lazy_zeros(((len(self._stripes) - 1) * room + n,), _CELL_JOIN),
            listed=np.zeros(len(self._stripes), np.int64),
            room=room,
        )
        self._moment: Moment | None = None
        self._following = threading.Lock()

    def cells_of(self, clusters: Array | int) -> Array:
        """Live clusters that share a cell are copies of one taxon, and have the same row."""
        return self._current().cell_of[clusters]

    def sizes_of(self, clusters: Array | int) -> Array:
        """How many leaves each has."""
        return self._current().sizes[clusters]

    def lanes_of(self, clusters: Array | int) -> Array:
        """How many lanes each takes. Copies that were joined with one another share one."""
        return self._current().lanes[clusters]

    def leaf_like(self, cluster: int) -> int | None:
        """A leaf with the same row, or None. Any thread may ask at any time after `lanes_of`."""
        ledger = self._ledger
        return int(ledger.some_leaf.item(cluster)) if ledger.lanes.item(cluster) == 1 else None

    def leaves_like(self, clusters: Array) -> Array:
        """The same for clusters that take one lane each."""
        return self._ledger.some_leaf[clusters]

    def now(self) -> Moment:
        ledger, live = self._current(), self._clusters.live
        if self._moment is None:
            stripes = [
                (*cells, ledger.joins[k * ledger.room :][: ledger.listed[k]])
                for k, cells in enumerate(self._stripes)
            ]
            self._moment = Moment(stripes, live, ledger.column_starts[: padded(live)].copy())
        return self._moment

    def _current(self) -> _Ledger:
        clusters = self._clusters
        with self._following:
            if self._joins != clusters.joins:
                self._made = _follow_joins(self._ledger, clusters.arrays, self._joins, self._made)
                self._joins, self._moment = clusters.joins, None
        return self._ledger


@kernel
def _follow_joins(ledger: _Ledger, clusters: ClusterArrays, first: int, made: int) -> int:
    """Enter the joins from `first` on. Returns how many cells there are then."""
    cell_of, users, n = ledger.cell_of, ledger.users, len(clusters.ids)
    for p in range(first, clusters.state["joins"]):
        a, b, step = clusters.children[p, 0], clusters.children[p, 1], clusters.steps[p]
        x, y = int64(cell_of[a]), int64(cell_of[b])
        users[x] -= 1
        users[y] -= 1
        is_a_copy = x == y and step["weight"] == 0.5 and step["offset"] == 0
        if is_a_copy or not users[x]:
            new = x
        elif not users[y]:
            new = y
        else:
            # Each time, two clusters stop sharing a cell. So this is at most once for each copy.
            new = made
            made += 1
        users[new] += 1
        cell_of[n + p], ledger.sizes[n + p] = new, ledger.sizes[a] + ledger.sizes[b]
        ledger.lanes[n + p] = 1 if is_a_copy else ledger.lanes[a] + ledger.lanes[b]
        ledger.some_leaf[n + p] = ledger.some_leaf[a]
        ledger.column_starts[step["x"]] = LANES * new
        ledger.column_starts[step["y"]] = ledger.column_starts[n - p - 1]
        # The mean of a cell and itself is that cell.
        if not is_a_copy:
            join = _list_join(ledger, x, y, new)
            join["number"], join["weight"], join["offset"] = p, step["weight"], step["offset"]
    return made


@inline
def _list_join(ledger: _Ledger, x: int, y: int, new: int) -> Array:
    """The joins that use any one cell stay in their true order."""
    stripe_of, listed = ledger.stripe_of, ledger.listed
    stripe = int64(max(stripe_of[x], stripe_of[y]))
    while stripe < len(listed) - 1 and listed[stripe] == ledger.room:
        stripe += 1
    stripe_of[x] = stripe_of[y] = stripe_of[new] = stripe
    join = ledger.joins[stripe * ledger.room + listed[stripe]]
    listed[stripe] += 1
    join["x"], join["y"], join["new"] = x, y, new
    return join
