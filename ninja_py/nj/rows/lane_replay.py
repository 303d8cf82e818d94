"""Current rows from leaf rows alone: 16 leaves replay all the joins at once, one in each lane.

A *cell* is one vector: the distances of those 16 leaves to one cluster. There is a cell for each
distinct taxon at first, and a join blends two cells into one. The cells that each join uses are
written down once, and serve every later batch.

The leaves of a small cluster take a lane each. Its own joins then blend lanes, in every cell, and
in their true order among the other joins. So its row has the very bits that it had before.
"""

import threading
from collections.abc import Callable, Iterator
from typing import NamedTuple

import numpy as np

from ninja_py.arrays import Array, aligned_zeros
from ninja_py.compiled.jit import inline, kernel, uint64
from ninja_py.compiled.simd import (
    LANES,
    gather,
    load_whole,
    padded,
    prefetch,
    store,
    store_whole,
    transpose,
    where,
)
from ninja_py.nj.clusters import ClusterArrays, Clusters
from ninja_py.nj.replay import blend
from ninja_py.nj.rows.leaf_rows import LeafRows
from ninja_py.storage.lanes import LANE_STARTS, out_of_lanes

MOST_LEAVES = LANES
_MOST_IDLE_LANES = 2
_CELLS_AHEAD = 24
_LANE_BITS = LANES.bit_length() - 1
# A join within a batch's own cluster, which blends lanes x and y into y, the higher.
_LANE_JOIN = np.dtype(
    [("join", "i8"), ("x", "u4"), ("y", "u4"), ("weight", "f4"), ("offset", "f4")], align=True
)


class _Cells(NamedTuple):
    """Which cell stands for which cluster. Copies of a taxon share one."""

    # By cluster: its cell, and how many leaves it has.
    cell_of: Array
    sizes: Array
    # By cell: how many live clusters it stands for.
    users: Array
    # By join: the cells of its two children and of the new cluster.
    of_join: Array


class _Batch(NamedTuple):
    """One thread's cells, while it works on some clusters."""

    cells: Array
    lane_joins: Array
    # By cell: how many of the `lane_joins` it has had.
    lane_joins_done: Array


class LaneReplay:
    def __init__(self, clusters: Clusters, leaves: LeafRows) -> None:
        n, self._clusters, self._leaves = clusters.n, clusters, leaves
        self._cells = _Cells(
            cell_of=np.append(leaves.original, np.zeros(n, np.uint32)),
            sizes=np.ones(2 * n, np.uint32),
            users=np.bincount(leaves.original, minlength=n).astype(np.uint32),
            of_join=np.zeros((n, 3), np.uint32),
        )
        self._cells_made, self._joins = leaves.distinct.n, -1
        # Where the cell of each live column starts, padded to whole vectors.
        self._column_starts = np.empty(0, np.uint32)
        self._following = threading.Lock()
        # Cells that no thread is using. The last used are the likeliest to be in its cache.
        self._spare_cells: list[Array] = []

    def size_of(self, cluster: int) -> int:
        """How many leaves it has."""
        self._follow_joins()
        return self._cells.sizes.item(cluster)

    def batches(self, wanted: Array, may_put_off: bool = False) -> list[list[int]]:
        """The places in `wanted`, in groups that fill the lanes. The first come first.

        A batch costs the same however empty it is. With `may_put_off`, such a last one is left out.
        """
        self._follow_joins()
        batches: list[list[int]] = []
        free_lanes: list[int] = []
        batch_of: dict[int, int] = {}
        for k, (cell, size) in enumerate(self._cells_and_sizes(wanted)):
            if cell not in batch_of:
                roomy = (at for at, free in enumerate(free_lanes) if free >= size)
                batch_of[cell] = at = next(roomy, len(batches))
                if at == len(batches):
                    batches.append([])
                    free_lanes.append(LANES)
                free_lanes[at] -= size
            batches[batch_of[cell]].append(k)
        if may_put_off and len(batches) > 1 and free_lanes[-1] > _MOST_IDLE_LANES:
            batches.pop()
        return batches

    def reader(self, batch: Array) -> Callable[[Array, Array], None]:
        """What puts the row of `batch[k]`, as of the present join, in `out[places[k]]`.

        Any thread may call that, while joining goes on.
        """
        self._follow_joins()
        joins, live, column_starts = self._joins, self._clusters.live, self._column_starts
        own_columns = self._clusters.columns[batch]
        # Clusters that share a cell have the same row, so only the first of them takes lanes.
        first_with: dict[int, int] = {}
        cells = self._cells.cell_of[batch].tolist()
        twins = [first_with.setdefault(cell, k) for k, cell in enumerate(cells)]
        firsts = list(first_with.values())

        def read(out: Array, places: Array) -> None:
            self._replay(batch[firsts], joins, column_starts, out, places[firsts])
            for k, twin in enumerate(twins):
                if twin != k:
                    out[places[k], :live] = out[places[twin], :live]
            out[places, own_columns] = 0

        return read

    def _cells_and_sizes(self, wanted: Array) -> Iterator[tuple[int, int]]:
        cells = self._cells
        return zip(cells.cell_of[wanted].tolist(), cells.sizes[wanted].tolist(), strict=True)

    def _follow_joins(self) -> None:
        clusters = self._clusters
        with self._following:
            if self._joins != clusters.joins:
                first, self._joins = max(self._joins, 0), clusters.joins
                self._column_starts = np.zeros(padded(clusters.live), np.uint32)
                self._cells_made = _assign_cells(
                    self._cells, clusters.arrays, first, self._cells_made, self._column_starts
                )

    def _replay(
        self, wanted: Array, joins: int, column_starts: Array, out: Array, places: Array
    ) -> None:
        leaves, owners, lane_joins = self._lanes_for(wanted)
        n = self._clusters.n
        try:
            cells = self._spare_cells.pop()
        except IndexError:
            cells = aligned_zeros(LANES * padded(n), np.float32)
        batch = _Batch(cells, lane_joins, np.zeros(n * bool(len(lane_joins)), np.uint8))
        self._leaves.in_lanes(leaves)(0, self._leaves.distinct.n, batch.cells)
        _replay_joins(batch, self._cells.of_join, self._clusters.steps, joins)
        live, flat, row_starts = n - joins, out.reshape(-1), places * out.shape[1]
        if len(lane_joins):
            last_lanes = np.searchsorted(owners, np.arange(len(wanted)), side="right") - 1
            square = aligned_zeros(LANES * LANES, np.float32)
            _finish_rows(batch, column_starts, live, square, last_lanes, flat, row_starts)
        else:
            out_of_lanes(batch.cells, column_starts[:live], flat, row_starts[owners])
        self._spare_cells.append(cells)

    def _lanes_for(self, wanted: Array) -> tuple[Array, Array, Array]:
        """Each lane's leaf and which of `wanted` that is in; and the joins among them, in order.

        A cluster ends up in the last of its lanes. Spare lanes come first, and repeat a leaf.
        """
        n, arrays = self._clusters.n, self._clusters.arrays
        spare = LANES - int(self._cells.sizes[wanted].sum())
        leaves, owners, lane_joins = [0] * spare, [0] * spare, []

        def last_lane_of(cluster: int) -> int:
            if cluster < n:
                leaves.append(cluster)
            else:
                x, y = map(last_lane_of, arrays.children[cluster - n].tolist())
                step = arrays.steps[cluster - n]
                lane_joins.append((cluster - n, x, y, step["weight"], step["offset"]))
            return len(leaves) - 1

        for k, cluster in enumerate(wanted.tolist()):
            owners += [k] * (last_lane_of(cluster) + 1 - len(owners))
        leaves[:spare] = [leaves[-1]] * spare
        return np.array(leaves), np.array(owners), np.array(sorted(lane_joins), _LANE_JOIN)


@kernel
def _assign_cells(
    cells: _Cells, clusters: ClusterArrays, first: int, made: int, column_starts: Array
) -> int:
    """Give cells to the clusters of the joins from `first` on. Returns how many cells there are."""
    cell_of, sizes, users, of_join = cells
    for p in range(first, clusters.state["joins"]):
        a, b, new = clusters.children[p, 0], clusters.children[p, 1], len(of_join) + p
        x, y, step = cell_of[a], cell_of[b], clusters.steps[p]
        users[x] -= 1
        users[y] -= 1
        is_a_copy = x == y and step["weight"] == 0.5 and step["offset"] == 0
        if is_a_copy or not users[x]:
            cell_of[new] = x
        elif not users[y]:
            cell_of[new] = y
        else:
            # Each time, two clusters stop sharing a cell. So there are never more than n.
            cell_of[new] = made
            made += 1
        users[cell_of[new]] += 1
        sizes[new] = sizes[a] + sizes[b]
        of_join[p, 0], of_join[p, 1], of_join[p, 2] = x, y, cell_of[new]
    for column in range(clusters.state["live"]):
        column_starts[column] = LANES * cell_of[clusters.ids[column]]
    return made


@inline
def _join_lanes(batch: _Batch, cell: int, count: int) -> None:
    """Let a cell have the first `count` of the joins among the lanes."""
    lanes = batch.cells[uint64(cell * LANES) :]
    for k in range(batch.lane_joins_done[uint64(cell)], count):
        join = batch.lane_joins[uint64(k)]
        lanes[join["y"]] = blend(lanes[join["x"]], lanes[join["y"]], join["weight"], join["offset"])
    batch.lane_joins_done[uint64(cell)] = count


@kernel
def _replay_joins(batch: _Batch, cells_of_join: Array, steps: Array, joins: int) -> None:
    cells, lane_joins, earlier = batch.cells, batch.lane_joins, 0
    for p in range(joins):
        coming = uint64(min(p + _CELLS_AHEAD, joins - 1))
        prefetch(cells, cells_of_join[coming, 0] * LANES)
        prefetch(cells, cells_of_join[coming, 1] * LANES)
        x, y, new = cells_of_join[p, 0], cells_of_join[p, 1], cells_of_join[p, 2]
        if earlier < len(lane_joins) and lane_joins[earlier]["join"] < p:
            earlier += 1
        if earlier:
            _join_lanes(batch, x, earlier)
            _join_lanes(batch, y, earlier)
            batch.lane_joins_done[new] = earlier
        from_x, from_y, step = load_whole(cells, x * LANES), load_whole(cells, y * LANES), steps[p]
        store_whole(cells, new * LANES, blend(from_x, from_y, step["weight"], step["offset"]))


@kernel
def _finish_rows(
    batch: _Batch, column_starts: Array, live: int, square: Array, last_lanes: Array, out: Array,
    row_starts: Array,
) -> None:  # fmt: skip
    """Put lane `last_lanes[k]` of the live cells in `out[row_starts[k]:]`, after all lane joins.

    Sixteen cells are turned into a `square` first, so that they have each join at once.
    """
    for first in range(0, live, LANES):
        for coming in range(first + 2 * LANES, min(first + 3 * LANES, live)):
            prefetch(batch.cells, column_starts[uint64(coming)])
        transpose(batch.cells, column_starts[first:], 0, square, LANE_STARTS, 0)
        done = gather(batch.lane_joins_done, load_whole(column_starts, first) >> _LANE_BITS)
        for k, join in enumerate(batch.lane_joins):
            x, y = load_whole(square, join["x"] * LANES), load_whole(square, join["y"] * LANES)
            joined = blend(x, y, join["weight"], join["offset"])
            store_whole(square, join["y"] * LANES, where(done > k, y, joined))
        for k, lane in enumerate(last_lanes):
            row = out[row_starts[k] : row_starts[k] + live]
            store(row, first, load_whole(square, lane * LANES))
