"""The first pass, over each pair of distinct taxa once: the row sums, and each row's best pairs.

It must give the very sums that adding up whole rows in their fixed order does. But float64 adds
float32 values with no rounding at all, and so in any order, while the total is under 2^30 times
the least positive value. The few rows for which that fails are added up again, the plain way.
"""

import hashlib
import math
import threading
from collections.abc import Generator
from dataclasses import dataclass
from typing import Any, NamedTuple

import numpy as np

from ninja_py.arrays import Array, aligned_zeros
from ninja_py.compiled.jit import inline, int64, kernel, uint64
from ninja_py.compiled.simd import (
    LANES,
    any_sign_bit,
    convert,
    fma,
    lane_bits,
    lane_numbers,
    lane_sum,
    load_whole,
    maximum,
    padded,
    store_whole,
    trailing_zeros,
    where,
)
from ninja_py.compiled.threads import Span, run_all, spans
from ninja_py.nj.rows.leaf_rows import LeafRows, add_up
from ninja_py.storage.state_file import StateReader, StateWriter

# One of a row's best pairs. Its score is d - u of the other taxon.
NEIGHBOUR = np.dtype([("score", "f8"), ("d", "f4"), ("other", "u4")], align=True)

_EXACT_RANGE = 2.0**30
# As a share of d and of u, more than float32 can lose in comparing d - u with a score.
_LEEWAY = 2.0**-20
_SAMPLE_ROWS = 16
# A smaller matrix would not repay compiling this.
_FEWEST_TAXA = 4000
# So many cells stay in the processor's cache between being made and being scanned.
_STRIPE_COLUMNS = 4096
# The state is whole only between rounds. A round gives each thread about so many pairs.
_PAIRS_PER_ROUND, _TASKS_PER_ROUND = 1 << 27, 16


@dataclass(frozen=True)
class NeighboursWanted:
    """A search's request for the `count` pairs of each row that have the least d - u."""

    count: int
    # By taxon; u is t times `u_factor`.
    t: Array
    u_factor: float


class _Taxa(NamedTuple):
    """What is known beforehand, by distinct taxon."""

    copies: Array
    t: Array
    u_factor: float
    # A positive distance below this may make a sum inexact.
    tiny: np.float32


class _Found(NamedTuple):
    """What has been found so far, by row."""

    sums: Array
    has_tiny: Array
    # Only the largest of all these has a meaning.
    largest: Array
    # The best first; and the score that a pair must beat to be among them.
    neighbours: Array
    to_beat: Array


def _nothing_found(rows: int, count: int) -> _Found:
    neighbours = np.zeros((rows, count), NEIGHBOUR)
    neighbours["score"] = neighbours["d"] = np.inf
    return _Found(
        sums=np.zeros(rows),
        has_tiny=np.zeros(rows, np.bool_),
        largest=np.zeros(rows, np.float32),
        neighbours=neighbours,
        to_beat=np.full(rows, np.inf),
    )


class PairPass:
    """Threads take blocks of rows, left of the diagonal, and turns at each stripe of columns."""

    def __init__(self, leaves: LeafRows, wanted: NeighboursWanted, tiny: float) -> None:
        self._leaves, self._rows = leaves, leaves.distinct
        n = self._rows.n
        copies, t = aligned_zeros((2, padded(n)), np.float64)
        copies[:n], t[leaves.original] = np.bincount(leaves.original), wanted.t[: leaves.source.n]
        self._taxa = _Taxa(copies, t, wanted.u_factor, np.float32(tiny))
        self._found = _nothing_found(n, wanted.count)
        self._stripes = [threading.Lock() for _ in spans(0, n, _STRIPE_COLUMNS)]
        self._rows_done = 0

    @classmethod
    def if_quicker(cls, leaves: LeafRows, wanted: NeighboursWanted) -> "PairPass | None":
        """None if whole rows cost no more, or if a sample shows that many sums would round."""
        n = leaves.source.n
        if n < _FEWEST_TAXA or not leaves.distinct.reads_columns_apart:
            return None
        row, totals, least = np.empty((1, n), np.float32), [], []
        for k in range(_SAMPLE_ROWS):
            leaves.source.read(k * n // _SAMPLE_ROWS, row)
            totals.append(row.sum(dtype=np.float64))
            least.append(row[row > 0].min(initial=np.inf))
        # A power of two, with room for rows that have larger sums than these.
        tiny = math.ldexp(1 / _EXACT_RANGE, math.frexp(1.5 * np.median(totals))[1])
        would_round = (np.array(least) < tiny) | (np.array(totals) >= tiny * _EXACT_RANGE)
        is_storable = tiny >= np.finfo(np.float32).tiny
        return cls(leaves, wanted, tiny) if is_storable and would_round.mean() <= 0.25 else None

    @property
    def neighbours(self) -> Array:
        """By distinct taxon, its best pairs with the other distinct taxa."""
        return self._found.neighbours

    @property
    def largest_distance(self) -> float:
        return float(self._found.largest.max())

    @property
    def share_done(self) -> float:
        return (self._rows_done / self._rows.n) ** 2

    def run(self, threads: int) -> Generator[None, None, None]:
        """Fill in the leaves' sums. At each yield it can be saved."""
        n = self._rows.n
        while (first := self._rows_done) < n:
            per_task = LANES * max(_PAIRS_PER_ROUND // (_TASKS_PER_ROUND * LANES * n), 1)
            last = min(first + threads * _TASKS_PER_ROUND * per_task, n)
            run_all(self._scan, spans(first, last, per_task), threads)
            self._rows_done = last
            yield
        sums, has_tiny = self._found.sums, self._found.has_tiny
        has_tiny |= sums >= float(self._taxa.tiny) * _EXACT_RANGE
        a_copy_of = np.unique(self._leaves.original, return_index=True)[1]
        inexact = np.flatnonzero(has_tiny)
        for first, last in spans(0, len(inexact), threads * LANES):
            batches = (inexact[start:stop] for start, stop in spans(first, last, LANES))
            run_all(lambda rows: self._add_up(rows, a_copy_of[rows]), batches, threads)
            yield
        self._leaves.sums[:] = sums[self._leaves.original]

    def save(self, state: StateWriter) -> None:
        state.facts.update(pair_pass_rows=self._rows_done, pair_pass_order=self._order)
        for name, array in self._found._asdict().items():
            state.add(f"pair_pass_{name}", array[: self._rows_done])

    def restore(self, state: StateReader) -> None:
        """The pass starts afresh if the rows are now in another order, as under another budget."""
        if not state.facts.get("pair_pass_rows"):
            return
        if "pair_pass_order" in state.facts:
            is_same_order = state.facts["pair_pass_order"] == self._order
        else:
            is_same_order = self._fits(state["pair_pass_sums"])
        if is_same_order:
            self._rows_done = state.facts["pair_pass_rows"]
            for name, array in self._found._asdict().items():
                array[: self._rows_done] = state[f"pair_pass_{name}"]

    @property
    def _order(self) -> str:
        return hashlib.sha256(self._leaves.original.astype(np.uint32).data).hexdigest()

    def _fits(self, sums: Array) -> bool:
        """For a checkpoint that names no order: whether a sample of its sums are of these rows."""
        done = len(sums)
        sample, cells = np.arange(LANES) * done // LANES, np.empty(LANES * padded(done), np.float32)
        self._rows.in_lanes(sample, done)(0, done, cells)
        found = self._taxa.copies[:done] @ cells.reshape(-1, LANES)[:done]
        return bool((found == sums[sample]).all())

    def _scan(self, block: Span) -> None:
        cells = aligned_zeros(LANES * _STRIPE_COLUMNS, np.float32)
        own = _nothing_found(LANES, self.neighbours.shape[1])
        for first, last in spans(*block, LANES):
            fill = self._rows.in_lanes(np.minimum(np.arange(first, first + LANES), last - 1), last)
            for stripe, (start, stop) in zip(
                self._stripes, spans(0, last, _STRIPE_COLUMNS), strict=False
            ):
                fill(start, stop, cells)
                with stripe:
                    _scan_cells(cells, (start, stop), (first, last), self._taxa, own, self._found)

    def _add_up(self, rows: Array, leaves: Array) -> None:
        source = self._leaves.source
        values, sums = np.empty((len(rows), source.n), np.float32), np.empty(len(rows))
        source.gather(leaves, values, np.arange(len(rows)))
        add_up(values, sums)
        self._found.sums[rows] = sums


@inline
def _offer(found: _Found, row: int, score: float, d: float, other: int) -> None:
    if score < found.to_beat[row]:
        neighbours = found.neighbours[row]
        at = len(neighbours) - 1
        while at and neighbours[at - 1]["score"] > score:
            neighbours[at] = neighbours[at - 1]
            at -= 1
        neighbours[at]["score"], neighbours[at]["d"], neighbours[at]["other"] = score, d, other
        found.to_beat[row] = neighbours[len(neighbours) - 1]["score"]


@inline
def _bars(own: _Found) -> Any:
    return convert(load_whole(own.to_beat, 0), np.float32)


@kernel
def _scan_cells(
    cells: Array, columns: Span, rows: Span, taxa: _Taxa, own: _Found, found: _Found
) -> None:
    """Note each pair (i, j < i) for row j in `found`, and for row i in its lane of `own`.

    With the stripe that has the rows' own columns, `own` is emptied into `found`.
    """
    (start, stop), (first, last), (copies, t, u_factor, tiny) = columns, rows, taxa
    own_copies, own_t, own_rows = load_whole(copies, first), load_whole(t, first), lane_numbers()
    sums, largest = load_whole(own.sums, 0), load_whole(own.largest, 0)
    raised = u_factor * (1 + _LEEWAY)
    own_u, own_bars = convert(own_t * raised, np.float32), _bars(own)
    for j in range(uint64(start), uint64(stop)):
        at = (int64(j) - start) * LANES
        values, counted = load_whole(cells, at), (1 << LANES) - 1
        if int64(j) >= first or last < first + LANES:
            is_counted = (own_rows > int64(j) - first) & (own_rows < last - first)
            values, counted = where(is_counted, values, 0), lane_bits(is_counted)
        largest, d = maximum(values, largest), convert(values, np.float64)
        sums = fma(d, copies[j], sums)
        found.sums[j] += lane_sum(d * own_copies)
        # Nearly every cell is far from the scores to beat, which float32 shows at half the cost.
        u, bar = np.float32(t[j] * raised), np.float32(found.to_beat[j])
        limits = maximum(maximum(own_bars + u, own_u + bar), tiny)
        if not any_sign_bit((values * np.float32(1 - _LEEWAY) - limits,)):
            continue
        for_rows = fma(t[j], -u_factor, d) < load_whole(own.to_beat, 0)
        for_column = fma(own_t, -u_factor, d) < found.to_beat[j]
        hits = lane_bits(for_rows | for_column | ((values < tiny) & (values > 0))) & counted
        while hits:
            lane = trailing_zeros(hits)
            hits &= hits - 1
            i, value = first + lane, cells[at + lane]
            _offer(own, lane, fma(t[j], -u_factor, np.float64(value)), value, int64(j))
            _offer(found, int64(j), fma(t[i], -u_factor, np.float64(value)), value, i)
            if 0 < value < tiny:
                own.has_tiny[lane] = found.has_tiny[j] = True
        own_bars = _bars(own)
    store_whole(own.sums, 0, sums)
    store_whole(own.largest, 0, largest)
    if stop == last:
        _hand_over(own, first, last, found)


@inline
def _hand_over(own: _Found, first: int, last: int, found: _Found) -> None:
    for lane, i in enumerate(range(first, last)):
        found.sums[i] += own.sums[lane]
        found.has_tiny[i] |= own.has_tiny[lane]
        found.largest[i] = own.largest[lane]
        for pair in own.neighbours[lane]:
            _offer(found, i, pair["score"], pair["d"], int64(pair["other"]))
            pair["score"] = np.inf
        own.sums[lane], own.has_tiny[lane], own.to_beat[lane] = 0, False, np.inf
