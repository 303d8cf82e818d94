"""The live clusters, their row sums, and the joins so far.

The matrix has a column for each of the 2n clusters there will ever be, but a row keeps only
the live ones, side by side: a new cluster takes the column of one child, and the last column
moves into that of the other. So every pass over a row is a dense vector loop.
"""

from typing import NamedTuple

import numpy as np

from ninja_py.arrays import Array, Record, aligned_zeros, record
from ninja_py.compiled.jit import inline, kernel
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
    store_whole,
    where,
)
from ninja_py.nj.replay import STEP, blend
from ninja_py.nj.rules import bionj_step, branch_length, scale_for
from ninja_py.storage.state_file import StateReader, StateWriter
from ninja_py.trees.join_table import JoinTable


class ClusterArrays(NamedTuple):
    """What kernels see of `Clusters`."""

    ids: Array
    columns: Array
    t: Array
    steps: Array
    children: Array
    lengths: Array
    # BIONJ's c of each cluster; empty for NJ.
    variance_terms: Array
    now: Record


class Clusters:
    """Leaves are clusters `0..n-1`, and join p makes cluster `n + p`.

    `ids` and `t` go by column; `columns` goes by cluster and is -1 unless it is live.
    """

    def __init__(self, n: int, is_bionj: bool = False) -> None:
        self.n = n
        self.ids = np.arange(n, dtype=np.uint32)
        self.columns = np.full(2 * n, -1, np.int32)
        self.columns[:n] = self.ids
        self.t = aligned_zeros(padded(n), np.float64)
        self.steps = np.zeros(n - 1, STEP)
        self.largest_distance = 0.0
        self.arrays = ClusterArrays(
            self.ids,
            self.columns,
            self.t,
            self.steps,
            children=np.zeros((n - 1, 2), np.int64),
            lengths=np.zeros((n - 1, 2)),
            variance_terms=np.zeros(2 * n * is_bionj),
            now=record(joins=0, drift=0.0),
        )

    @property
    def joins(self) -> int:
        return int(self.arrays.now["joins"])

    @property
    def live(self) -> int:
        return self.n - self.joins

    @property
    def scale(self) -> float:
        return scale_for(self.live)

    @property
    def drift(self) -> float:
        """No cluster's u has risen by more than this has, between any two moments."""
        return float(self.arrays.now["drift"])

    def table(self) -> JoinTable:
        return JoinTable(self.arrays.children, self.arrays.lengths)

    def save(self, state: StateWriter) -> None:
        state.facts["largest_distance"] = self.largest_distance
        for name in ("steps", "children", "lengths"):
            state.add(name, getattr(self.arrays, name)[: self.joins])
        state.add("ids", self.ids[: self.live])
        state.add("t", self.t[: self.live].copy())
        if len(self.arrays.variance_terms):
            state.add("variance_terms", self.arrays.variance_terms)

    def restore(self, state: StateReader) -> None:
        ids = state["ids"]
        self.arrays.now["joins"] = self.n - len(ids)
        self.largest_distance = state.facts["largest_distance"]
        for name in ("steps", "children", "lengths"):
            getattr(self.arrays, name)[: self.joins] = state[name]
        self.ids[: self.live] = ids
        self.t[: self.live] = state["t"]
        self.columns[:] = -1
        self.columns[ids] = np.arange(self.live)
        if len(self.arrays.variance_terms):
            self.arrays.variance_terms[:] = state["variance_terms"]


@inline
def join_rows(clusters: ClusterArrays, x: int, y: int, row_x: Array, row_y: Array) -> int:
    """Join the clusters in columns x and y, and return the new one's column.

    `row_x` becomes its row. Both rows must be padded to whole vectors.
    """
    ids, columns, t, steps, children, lengths, variance_terms, now = clusters
    n, p = len(ids), now["joins"]
    live = n - p
    last = live - 1
    d = np.float64(row_x[y])
    weight, offset = 0.5, 0.5 * float(d)
    if len(variance_terms):
        weight, offset = bionj_step(d, t[x], t[y], live, variance_terms, ids[x], ids[y], n + p)
    step = steps[p]
    step["x"], step["y"], step["weight"], step["offset"] = x, y, weight, offset
    children[p, 0], children[p, 1] = ids[x], ids[y]
    lengths[p, 0] = to_x = branch_length(d, t[x], t[y], live)
    lengths[p, 1] = d - to_x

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
    new_scale = scale_for(last)
    growth = new_scale - scale_for(live)
    weight32, offset32 = step["weight"], step["offset"]
    total = rise = convert(0, np.float64)
    for k in range(0, last, LANES):
        from_x, from_y, t_old = load_whole(row_x, k), load_whole(row_y, k), load_whole(t, k)
        lanes = lane_numbers() + k
        joined = where(
            (lanes < last) & (lanes != new), blend(from_x, from_y, weight32, offset32), 0
        )
        store_whole(row_x, k, joined)
        wide = convert(joined, np.float64)
        change = wide - (convert(from_x, np.float64) + convert(from_y, np.float64))
        store_whole(t, k, t_old + change)
        total += wide
        rise = maximum(fma(t_old, growth, change * new_scale), rise)
    t[new] = lane_sum(total)
    now["drift"] += lane_max(rise)
    now["joins"] = p + 1
    return new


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
