"""The live clusters, the joins so far, and the arithmetic that keeps rows up to date.

The matrix has a column for each of the 2n clusters there will ever be, but a row keeps only
the live ones, side by side: a new cluster takes the column of one child, and the last column
moves into that of the other. So every pass over a row is a dense vector loop. No column is ever
written into older rows. Instead a row catches up when it is read, by replaying `steps`.
"""

import numpy as np

from ninja_py.arrays import Array, aligned_zeros
from ninja_py.compiled.jit import inline, int64, kernel
from ninja_py.compiled.simd import (
    LANES,
    convert,
    fma,
    lane_max,
    lane_numbers,
    lane_sum,
    load,
    load_whole,
    maximum,
    padded,
    prefetch,
    store_whole,
    where,
)
from ninja_py.storage.state_file import StateReader, StateWriter
from ninja_py.trees.join_table import JoinTable

# One join: d(new, k) = weight * d(x, k) + (1 - weight) * d(y, k) - offset, for columns x and y.
STEP = np.dtype([("x", "u4"), ("y", "u4"), ("weight", "f4"), ("offset", "f4")], align=True)


_COLUMNS_PER_STEP = 128


class Clusters:
    """Leaves are clusters `0..n-1`, and join p makes cluster `n + p`.

    `ids` and `t` go by column; `columns` goes by cluster and is -1 unless it is live.
    """

    def __init__(self, n: int) -> None:
        self.n = self.live = n
        self.joins = 0
        self.ids = np.arange(n, dtype=np.uint32)
        self.columns = np.full(2 * n, -1, np.int32)
        self.columns[:n] = self.ids
        self.t = aligned_zeros(padded(n), np.float64)
        self.largest_distance = 0.0
        # No cluster's u has risen by more than this has, between any two moments.
        self.drift = 0.0
        self.steps = np.zeros(n - 1, STEP)
        self._children = np.zeros((n - 1, 2), np.int64)
        self._lengths = np.zeros((n - 1, 2))

    @property
    def scale(self) -> float:
        """u = t * scale."""
        return 1.0 / max(self.live - 2, 1)

    def join(
        self, x: int, y: int, row_x: Array, row_y: Array, weight: float, offset: float
    ) -> None:
        """Join the clusters in columns x and y. `row_x` becomes the new cluster's row.

        Both rows must be padded to whole vectors.
        """
        self.drift += _join(
            row_x, row_y, self.t, self.ids, self.columns, self.steps, self._children,
            self._lengths, self.joins, x, y, weight, offset,
        )  # fmt: skip
        self.joins += 1
        self.live -= 1

    def table(self) -> JoinTable:
        return JoinTable(self._children, self._lengths)

    def save(self, state: StateWriter) -> None:
        state.facts["largest_distance"] = self.largest_distance
        state.add("steps", self.steps[: self.joins])
        state.add("children", self._children[: self.joins])
        state.add("lengths", self._lengths[: self.joins])
        state.add("ids", self.ids[: self.live])
        state.add("t", self.t[: self.live].copy())

    def restore(self, state: StateReader) -> None:
        steps = state["steps"]
        self.joins, self.live = len(steps), self.n - len(steps)
        self.largest_distance = state.facts["largest_distance"]
        self.steps[: self.joins] = steps
        self._children[: self.joins] = state["children"]
        self._lengths[: self.joins] = state["lengths"]
        self.ids[: self.live] = state["ids"]
        self.t[: self.live] = state["t"]
        self.columns[:] = -1
        self.columns[self.ids[: self.live]] = np.arange(self.live)


@inline
def _blend(from_x: Array, from_y: Array, weight: np.float32, offset: np.float32) -> Array:
    """The one formula for new rows and for catching up, so d_ij and d_ji agree to the bit."""
    return fma(weight, from_x, fma(np.float32(1) - weight, from_y, -offset))


@inline
def branch_length(d: float, t_x: float, t_y: float, live: int) -> float:
    """NJ's length from x to the new node; y gets the rest of d."""
    return 0.5 * (d + (t_x - t_y) / (live - 2)) if live > 2 else 0.5 * d


@kernel
def _join(
    row_x: Array, row_y: Array, t: Array, ids: Array, columns: Array, steps: Array,
    children: Array, lengths: Array, p: int, x: int, y: int, weight: float, offset: float,
) -> float:  # fmt: skip
    """Record join p and update the row sums; return the largest rise of any u."""
    n = len(ids)
    live = n - p
    last = live - 1
    step = steps[p]
    step["x"], step["y"], step["weight"], step["offset"] = x, y, weight, offset
    d = np.float64(row_x[y])
    children[p, 0], children[p, 1] = ids[x], ids[y]
    lengths[p, 0] = branch_length(d, t[x], t[y], live)
    lengths[p, 1] = d - lengths[p, 0]

    columns[ids[x]] = columns[ids[y]] = -1
    ids[x] = n + p
    row_x[y], row_y[y], t[y], ids[y] = row_x[last], row_y[last], t[last], ids[last]
    new = y if x == last else x
    columns[n + p] = new
    if y != last:
        columns[ids[y]] = y

    # Rows and `t` are padded to whole vectors. Zeros there add nothing.
    t[last] = 0
    for k in range(last, -(-last // LANES) * LANES):
        row_x[k] = row_y[k] = 0
    new_scale = 1.0 / max(last - 2, 1)
    growth = new_scale - 1.0 / max(live - 2, 1)
    weight32, offset32 = step["weight"], step["offset"]
    total = rise = convert(0, np.float64)
    for k in range(0, last, LANES):
        from_x, from_y, t_old = load_whole(row_x, k), load_whole(row_y, k), load_whole(t, k)
        lanes = lane_numbers() + k
        joined = where(
            (lanes < last) & (lanes != new), _blend(from_x, from_y, weight32, offset32), 0
        )
        store_whole(row_x, k, joined)
        wide = convert(joined, np.float64)
        change = wide - (convert(from_x, np.float64) + convert(from_y, np.float64))
        store_whole(t, k, t_old + change)
        total += wide
        rise = maximum(fma(t_old, growth, change * new_scale), rise)
    t[new] = lane_sum(total)
    return lane_max(rise)


@inline
def replay(row: Array, steps: Array, start: int, stop: int) -> None:
    last = np.uint64(len(steps) - start)
    # The steps jump about. Fetching a cold row in order first is quicker than waiting for each.
    if (stop - start) * _COLUMNS_PER_STEP > last:
        for k in range(0, int64(last), LANES):
            prefetch(row, k)
    for p in range(np.uint64(start), np.uint64(stop)):
        step = steps[p]
        x, y = step["x"], step["y"]
        row[x] = _blend(row[x], row[y], step["weight"], step["offset"])
        row[y] = row[last]
        last -= np.uint64(1)


@kernel
def catch_up(row: Array, steps: Array, start: int, stop: int) -> None:
    """Bring a row that was right after `start` joins up to `stop` joins."""
    replay(row, steps, start, stop)


@kernel
def add_up(rows: Array, sums: Array) -> float:
    """Sum each row in a fixed order; return the largest value."""
    largest = convert(0, np.float32)
    for i in range(len(rows)):
        row, total = rows[i], convert(0, np.float64)
        for k in range(0, len(row), LANES):
            values = load(row, k, 0)
            total += convert(values, np.float64)
            largest = maximum(values, largest)
        sums[i] = lane_sum(total)
    return lane_max(largest)
