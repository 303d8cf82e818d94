"""Current rows from leaf rows alone: 16 leaves replay all the joins at once, one in each lane.

A *cell* is one vector: the distances of those 16 leaves to one cluster.

The leaves of a small cluster take a lane each. Its own joins then blend lanes, in every cell, and
in their true order among the other joins. So its row has the very bits that it had before.
"""

from collections.abc import Callable
from typing import Any, NamedTuple

import numpy as np

from ninja_py.arrays import Array, aligned_zeros
from ninja_py.compiled.jit import inline, kernel, uint64
from ninja_py.compiled.simd import (
    LANES,
    convert,
    gather,
    load_whole,
    prefetch,
    store,
    store_whole,
    where,
)
from ninja_py.compiled.streaming import can_store_to_memory, finish_stores, store_to_memory
from ninja_py.compiled.transposing import transpose
from ninja_py.matrices.cells import LANE_STARTS, out_of_lanes
from ninja_py.matrices.source import Selection
from ninja_py.nj.clusters import Clusters
from ninja_py.nj.replay import blend
from ninja_py.nj.rows.cell_joins import CellJoins, Moment
from ninja_py.nj.rows.lane_joins import LaneJoins, Lanes, join_lanes, lanes_for, lanes_of_leaves
from ninja_py.tuning import Tuning

MOST_LEAVES = LANES
_MOST_IDLE_LANES = 2
_CELLS_AHEAD = 24
_LANE_BITS = LANES.bit_length() - 1


class _Batch(NamedTuple):
    """One thread's cells, while it works on some clusters."""

    cells: Array
    # By cell: how many of the joins among the lanes it has had.
    lane_joins_done: Array
    square: Array


class _Rows(NamedTuple):
    """Lane `lanes[k]` is to go to `out[starts[k]:]`."""

    out: Array
    starts: Array
    lanes: Array


class LaneReplay:
    def __init__(self, clusters: Clusters, leaves: Selection, tuning: Tuning) -> None:
        self._clusters, self._leaves = clusters, leaves
        self.joins = CellJoins(clusters, leaves, tuning)
        # Those that no thread is using. The last used are the likeliest to be in its cache.
        self._spare_batches: list[_Batch] = []

    def batches(self, wanted: Array, may_put_off: bool = False) -> list[list[int]]:
        """The places in `wanted`, in groups that fill the lanes. The first come first.

        A batch costs the same however empty it is. With `may_put_off`, such a last one is left out.
        """
        cells, sizes = self.joins.cells_of(wanted), self.joins.lanes_of(wanted)
        batches: list[list[int]] = []
        # By batch, for those that are not full.
        free_lanes: dict[int, int] = {}
        batch_of: dict[int, int] = {}
        for k, (cell, size) in enumerate(zip(cells.tolist(), sizes.tolist(), strict=True)):
            if cell not in batch_of:
                for at in free_lanes:
                    if free_lanes[at] >= size:
                        break
                else:
                    at = len(batches)
                    batches.append([])
                    free_lanes[at] = LANES
                batch_of[cell] = at
                free_lanes[at] -= size
                if not free_lanes[at]:
                    del free_lanes[at]
            batches[batch_of[cell]].append(k)
        idle_in_last = free_lanes.get(len(batches) - 1, 0)
        if may_put_off and len(batches) > 1 and idle_in_last > _MOST_IDLE_LANES:
            batches.pop()
        return batches

    def reader(self, batch: Array) -> Callable[[Array, Array], None]:
        """What puts the row of `batch[k]`, as of the present join, in `out[places[k]]`.

        Any thread may call that, while joining goes on.
        """
        moment, own_columns = self.joins.now(), self._clusters.columns[batch]
        # Clusters that share a cell have the same row, so only the first of them takes lanes.
        first_with: dict[int, int] = {}
        cells = self.joins.cells_of(batch).tolist()
        twins = [first_with.setdefault(cell, k) for k, cell in enumerate(cells)]
        firsts = np.array(list(first_with.values()))
        copied = [(k, twin) for k, twin in enumerate(twins) if twin != k]
        distinct = batch[firsts]
        taken = sum(self.joins.lanes_of(distinct).tolist())

        def read(out: Array, places: Array) -> None:
            if taken == len(distinct):
                lanes = lanes_of_leaves(self.joins.leaves_like(distinct))
            else:
                lanes = lanes_for(distinct, taken, self._clusters, self.joins.leaf_like)
            self._replay(lanes, moment, out.reshape(-1), places[firsts] * out.shape[1])
            for k, twin in copied:
                out[places[k], : moment.live] = out[places[twin], : moment.live]
            out[places, own_columns] = 0

        return read

    def _replay(self, lanes: Lanes, moment: Moment, out: Array, row_starts: Array) -> None:
        batch, distinct = self._take_batch(), self._leaves.base
        fill = distinct.cells(self._leaves.row_of[lanes.leaves], distinct.width)
        has_lane_joins = len(lanes.joins.in_order) > 0
        if has_lane_joins:
            batch.lane_joins_done[:] = 0
        for start, stop, joins in moment.stripes:
            fill(start, stop, batch.cells[start * LANES :])
            if has_lane_joins:
                _replay_among_lane_joins(batch, joins, lanes.joins)
            else:
                _replay_joins(batch.cells, joins)
        if has_lane_joins:
            last_lanes = np.searchsorted(lanes.owners, np.arange(len(row_starts)), "right") - 1
            rows = _Rows(out, row_starts, last_lanes)
            _finish_rows(batch, lanes.joins.in_order, moment.column_starts, moment.live, rows)
        else:
            cell_starts = moment.column_starts[: moment.live]
            out_of_lanes(batch.cells, cell_starts, out, row_starts[lanes.owners])
        self._spare_batches.append(batch)

    def _take_batch(self) -> _Batch:
        try:
            return self._spare_batches.pop()
        except IndexError:
            count = self.joins.most_cells
            cells, square = (aligned_zeros(LANES * each, np.float32) for each in (count, LANES))
            return _Batch(cells, np.zeros(count, np.uint8), square)


@inline
def _prefetch_cells(cells: Array, joins: Array, present: int) -> None:
    coming = joins[uint64(min(present + _CELLS_AHEAD, len(joins) - 1))]
    prefetch(cells, coming["x"] * LANES)
    prefetch(cells, coming["y"] * LANES)


@kernel
def _replay_joins(cells: Array, joins: Array) -> None:
    for k, join in enumerate(joins):
        _prefetch_cells(cells, joins, k)
        from_x, from_y = load_whole(cells, join["x"] * LANES), load_whole(cells, join["y"] * LANES)
        joined = blend(from_x, from_y, join["weight"], join["offset"])
        store_whole(cells, join["new"] * LANES, joined)


@kernel
def _replay_among_lane_joins(batch: _Batch, joins: Array, lane_joins: LaneJoins) -> None:
    """The same, but the two cells first have the joins among the lanes that came earlier."""
    earlier = 0
    for k, join in enumerate(joins):
        _prefetch_cells(batch.cells, joins, k)
        earlier = _count_before(lane_joins.in_order, join["number"], earlier)
        from_x = _after_lane_joins(batch, lane_joins, join["x"], earlier)
        from_y = _after_lane_joins(batch, lane_joins, join["y"], earlier)
        joined = blend(from_x, from_y, join["weight"], join["offset"])
        store_whole(batch.cells, join["new"] * LANES, joined)
        batch.lane_joins_done[join["new"]] = earlier


@inline
def _count_before(lane_joins: Array, number: int, at_least: int) -> int:
    count = at_least
    while count < len(lane_joins) and lane_joins[uint64(count)]["number"] < number:
        count += 1
    return count


@inline
def _after_lane_joins(batch: _Batch, lane_joins: LaneJoins, cell: int, count: int) -> Any:
    """A cell's values once it has had the first `count` of the joins among the lanes."""
    values, done = load_whole(batch.cells, cell * LANES), batch.lane_joins_done[cell]
    for level in range(lane_joins.levels_of_first[uint64(count)]):
        values = join_lanes(lane_joins, level, values, done, count)
    return values


@kernel
def _finish_rows(
    batch: _Batch, lane_joins: Array, column_starts: Array, live: int, rows: _Rows
) -> None:
    """Write the rows from the live cells, after all lane joins.

    Sixteen cells are turned into a square first, so that they have each join at once.
    """
    square, are_aligned = batch.square, can_store_to_memory(rows.out, rows.starts)
    for first in range(0, live, LANES):
        for coming in range(first + 2 * LANES, min(first + 3 * LANES, live)):
            prefetch(batch.cells, column_starts[uint64(coming)])
        transpose(batch.cells, column_starts[first:], 0, square, LANE_STARTS, 0)
        cell_numbers = load_whole(column_starts, first) >> _LANE_BITS
        done = convert(gather(batch.lane_joins_done, cell_numbers), np.int32)
        for k, join in enumerate(lane_joins):
            x, y = load_whole(square, join["x"] * LANES), load_whole(square, join["y"] * LANES)
            # A weight of 0 leaves y as it is. Choosing y would compile to a masked store, which
            # some processors are very slow at.
            is_due, zero = done <= k, convert(0, np.float32)
            weight, offset = (
                where(is_due, join["weight"], zero),
                where(is_due, join["offset"], zero),
            )
            store_whole(square, join["y"] * LANES, blend(x, y, weight, offset))
        for k, start in enumerate(rows.starts):
            values = load_whole(square, rows.lanes[k] * LANES)
            if are_aligned and first + LANES <= live:
                store_to_memory(rows.out, start + first, values)
            else:
                store(rows.out[start : start + live], first, values)
    finish_stores()
