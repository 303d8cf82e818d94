"""The first pass, over each pair of distinct taxa once: the row sums, and each row's best pairs.

It must give the very sums that adding up whole rows in their fixed order does. But float64 adds
float32 values with no rounding at all, and so in any order, while the total is under 2^30 times
the least positive value. The few rows for which that fails are added up again, the plain way.
"""

import math
from collections.abc import Generator
from contextlib import closing
from dataclasses import dataclass
from typing import Any, NamedTuple

import numpy as np

from ninja_py.arrays import Array, aligned_empty, aligned_zeros
from ninja_py.compiled.direct import with_fixed_types
from ninja_py.compiled.jit import inline, int64, kernel, uint64
from ninja_py.compiled.simd import (
    LANES,
    any_sign_bit,
    convert,
    fma,
    lane_bits,
    lane_max,
    lane_numbers,
    lane_sum,
    load_whole,
    maximum,
    padded,
    store_whole,
    trailing_zeros,
    where,
)
from ninja_py.compiled.threads import Span, ordered_map, run_all, spans
from ninja_py.matrices.scale import spread_rows
from ninja_py.matrices.source import Selection, rows_of
from ninja_py.nj.rows.leaf_rows import add_up
from ninja_py.storage.state_file import StateReader, StateWriter
from ninja_py.tuning import Tuning

# One of a row's best pairs. Its score is d - u of the other taxon.
NEIGHBOUR = np.dtype([("score", "f8"), ("d", "f4"), ("other", "u4")], align=True)

_EXACT_RANGE = 2.0**30
# As a share of d and of u, more than float32 can lose in comparing d - u with a score.
_LEEWAY = 2.0**-20
_SAMPLE_ROWS = 16
# In a block. With more, few threads could share a small matrix.
_MOST_BATCHES = 8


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
    cap: np.float32


class _Found(NamedTuple):
    """What has been found so far, by row."""

    sums: Array
    has_tiny: Array
    # Only the largest of all these has a meaning.
    largest: Array
    # The best first; and the score that a pair must beat to be among them.
    neighbours: Array
    to_beat: Array
    capped: Array


def _nothing_found(rows: int, count: int) -> _Found:
    neighbours = np.zeros((rows, count), NEIGHBOUR)
    neighbours["score"] = neighbours["d"] = np.inf
    return _Found(
        sums=np.zeros(rows),
        has_tiny=np.zeros(rows, np.bool_),
        largest=np.zeros(rows, np.float32),
        neighbours=neighbours,
        to_beat=np.full(rows, np.inf),
        capped=np.zeros(rows, np.int64),
    )


class _ForColumns(NamedTuple):
    """What a block of rows has found for the rows before it, and for its own."""

    sums: Array
    capped: Array
    # The cells that may be among their column's best; and for each that column and its first row.
    cells: Array
    places: Array


class PairPass:
    """Threads take blocks of rows, left of the diagonal. Each writes only to its own rows.

    What it finds for the columns is entered afterwards, block by block, by the calling thread. A
    column's score to beat only falls, so a thread that sees an old one keeps a cell too many.
    """

    def __init__(
        self, leaves: Selection, wanted: NeighboursWanted, tiny: float, cap: float, tuning: Tuning
    ) -> None:
        self._leaves, self._rows, self._tuning = leaves, leaves.base, tuning
        n = self._rows.n
        copies, t = aligned_zeros((2, padded(n)), np.float64)
        copies[:n], t[leaves.row_of] = np.bincount(leaves.row_of), wanted.t[: leaves.n]
        self._taxa = _Taxa(copies, t, wanted.u_factor, np.float32(tiny), np.float32(cap))
        self._found = _nothing_found(padded(n), wanted.count)
        self._rows_done, self._scan_cells = 0, with_fixed_types(_scan_cells)

    @classmethod
    def if_quicker(
        cls, leaves: Selection, wanted: NeighboursWanted, cap: float, tuning: Tuning
    ) -> "PairPass | None":
        """None if whole rows cost no more, or if a sample shows that many sums would round."""
        if leaves.n < tuning.fewest_taxa_for_pair_pass or not leaves.reads_columns_apart:
            return None
        rows = rows_of(leaves, spread_rows(leaves.n, _SAMPLE_ROWS))
        totals = rows.sum(axis=1, dtype=np.float64)
        least = rows.min(axis=1, where=rows > 0, initial=np.inf)
        # A power of two, with room for rows that have larger sums than these.
        tiny = math.ldexp(1 / _EXACT_RANGE, math.frexp(1.5 * np.median(totals))[1])
        would_round = (least < tiny) | (totals >= tiny * _EXACT_RANGE)
        if tiny < np.finfo(np.float32).tiny or would_round.mean() > 0.25:
            return None
        return cls(leaves, wanted, tiny, cap, tuning)

    @property
    def sums(self) -> Array:
        """By leaf."""
        return self._found.sums[self._leaves.row_of]

    @property
    def capped(self) -> Array:
        """By leaf, how many distinct taxa are at the cap from it."""
        return self._found.capped[self._leaves.row_of]

    @property
    def neighbours(self) -> Array:
        """By distinct taxon, its best pairs with the other distinct taxa."""
        return self._found.neighbours[: self._rows.n]

    @property
    def largest_distance(self) -> float:
        return float(self._found.largest.max())

    @property
    def share_done(self) -> float:
        return (self._rows_done / self._rows.n) ** 2

    def run(self, threads: int) -> Generator[None, None, None]:
        """At each yield it can be saved."""
        n = self._rows.n
        height = LANES * min(max(self._tuning.pairs_per_block // (LANES * n), 1), _MOST_BATCHES)
        blocks = spans(self._rows_done, n, height)
        with closing(ordered_map(self._scan, blocks, threads)) as scanned:
            for rest, for_columns in scanned:
                _enter(for_columns, self._taxa, self._found)
                while rest[0] < rest[1]:
                    rest, for_columns = self._scan(rest)
                    _enter(for_columns, self._taxa, self._found)
                self._rows_done = rest[1]
                yield
        sums, has_tiny = self._found.sums[:n], self._found.has_tiny[:n]
        has_tiny |= sums >= float(self._taxa.tiny) * _EXACT_RANGE
        a_copy_of = np.unique(self._leaves.row_of, return_index=True)[1]
        inexact = np.flatnonzero(has_tiny)
        for first, last in spans(0, len(inexact), threads * LANES):
            batches = (inexact[start:stop] for start, stop in spans(first, last, LANES))
            run_all(lambda rows: self._add_up(rows, a_copy_of[rows]), batches, threads)
            yield

    def save(self, state: StateWriter) -> None:
        state.facts["pair_pass_rows"] = self._rows_done
        state.facts["pair_pass_order"] = self._leaves.order_digest
        for name, array in self._found._asdict().items():
            state.add(f"pair_pass_{name}", array[: self._rows_done])

    def restore(self, state: StateReader) -> None:
        """The pass starts afresh if the rows are now in another order, as under another budget."""
        done = state.facts.get("pair_pass_rows")
        if done and state.facts["pair_pass_order"] == self._leaves.order_digest:
            self._rows_done = done
            for name, array in self._found._asdict().items():
                array[:done] = state[f"pair_pass_{name}"]

    def _scan(self, block: Span) -> tuple[Span, _ForColumns]:
        """Returns the rows that it had no room for, as nearly every cell had to be kept."""
        taxa, found, width = self._taxa, self._found, self._tuning.columns_per_stripe
        (first, stop), kept, room = block, 0, block[1] // 4
        cells = aligned_empty(LANES * min(width, padded(stop)), np.float32)
        for_columns = _ForColumns(
            np.zeros(stop),
            np.zeros(stop, np.int32),
            np.empty(LANES * (room + stop), np.float32),
            np.empty((room + stop, 2), np.uint32),
        )
        while first < stop and kept <= room:
            rows = first, last = first, min(first + LANES, stop)
            fill = self._rows.cells(np.minimum(np.arange(first, first + LANES), last - 1), last)
            for columns in spans(0, last, width):
                fill(*columns, cells)
                kept = self._scan_cells(cells, columns, rows, taxa, found, for_columns, kept)
            first = last
        return (first, stop), for_columns._replace(places=for_columns.places[:kept])

    def _add_up(self, rows: Array, leaves: Array) -> None:
        sums = np.empty(len(rows))
        add_up(rows_of(self._leaves, leaves), sums)
        self._found.sums[rows] = sums


@inline
def _offer(found: _Found, row: int, d: np.float32, other: int, taxa: _Taxa) -> None:
    if 0 < d < taxa.tiny:
        found.has_tiny[row] = True
    score = fma(taxa.t[other], -taxa.u_factor, np.float64(d))
    if score < found.to_beat[row]:
        neighbours = found.neighbours[row]
        at = len(neighbours) - 1
        while at and neighbours[at - 1]["score"] > score:
            neighbours[at] = neighbours[at - 1]
            at -= 1
        neighbours[at]["score"], neighbours[at]["d"], neighbours[at]["other"] = score, d, other
        found.to_beat[row] = neighbours[len(neighbours) - 1]["score"]


@inline
def _bars(found: _Found, first: int) -> Any:
    return convert(load_whole(found.to_beat, first), np.float32)


@inline
def _pairs_of(cells: Array, start: int, rows: Span, j: int) -> tuple[Any, int]:
    """Column j's cell, with 0 in the lanes that are no pair (i, j < i); and the others, as bits."""
    (first, last), values = rows, load_whole(cells, (j - start) * LANES)
    if j < first and last == first + LANES:
        return values, (1 << LANES) - 1
    is_pair = (lane_numbers() > j - first) & (lane_numbers() < last - first)
    return where(is_pair, values, 0), int64(lane_bits(is_pair))


@kernel
def _scan_cells(
    cells: Array, columns: Span, rows: Span, taxa: _Taxa, found: _Found, for_columns: _ForColumns,
    kept: int,
) -> int:  # fmt: skip
    """Note each pair (i, j < i) for row i in `found`, and for row j in `for_columns`.

    Returns how many cells that has then kept.
    """
    (start, stop), first, raised = columns, rows[0], taxa.u_factor * (1 + _LEEWAY)
    own_copies = load_whole(taxa.copies, first)
    own_u, own_bars = convert(load_whole(taxa.t, first) * raised, np.float32), _bars(found, first)
    sums, largest = load_whole(found.sums, first), convert(0, np.float32)
    for j in range(uint64(start), uint64(stop)):
        values, lanes = _pairs_of(cells, start, rows, int64(j))
        largest, d = maximum(values, largest), convert(values, np.float64)
        sums = fma(d, taxa.copies[j], sums)
        for_columns.sums[j] += lane_sum(d * own_copies)
        # Nearly every cell is far from the scores to beat, which float32 shows at half the cost.
        u, bar = np.float32(taxa.t[j] * raised), np.float32(found.to_beat[j])
        limits = maximum(maximum(own_bars + u, own_u + bar), taxa.tiny)
        if any_sign_bit((values * np.float32(1 - _LEEWAY) - limits,)):
            cell = cells[(int64(j) - start) * LANES :]
            kept = _offer_cell(cell, lanes, first, int64(j), taxa, found, for_columns, kept)
            own_bars = _bars(found, first)
    store_whole(found.sums, first, sums)
    store_whole(found.largest, first, maximum(largest, load_whole(found.largest, first)))
    if lane_max(largest) >= taxa.cap:
        _count_capped(cells, columns, rows, taxa.cap, found, for_columns)
    return kept


@inline
def _offer_cell(
    cell: Array, lanes: int, first: int, j: int, taxa: _Taxa, found: _Found,
    for_columns: _ForColumns, kept: int,
) -> int:  # fmt: skip
    """Offer the pairs in these lanes to their rows, and keep the cell if its column may want it."""
    t, u_factor, values = taxa.t, taxa.u_factor, load_whole(cell, 0)
    d = convert(values, np.float64)
    tiny = lane_bits((values < taxa.tiny) & (values > 0))
    hits = (lane_bits(fma(t[j], -u_factor, d) < load_whole(found.to_beat, first)) | tiny) & lanes
    while hits:
        lane = trailing_zeros(hits)
        hits &= hits - 1
        _offer(found, first + lane, cell[lane], j, taxa)
    if (lane_bits(fma(load_whole(t, first), -u_factor, d) < found.to_beat[j]) | tiny) & lanes:
        is_pair = convert(lanes, np.int32) >> lane_numbers() & 1
        store_whole(for_columns.cells, kept * LANES, where(is_pair != 0, values, np.inf))
        for_columns.places[kept, 0], for_columns.places[kept, 1] = j, first
        kept += 1
    return kept


@inline
def _count_capped(
    cells: Array, columns: Span, rows: Span, cap: np.float32, found: _Found,
    for_columns: _ForColumns,
) -> None:  # fmt: skip
    counts = load_whole(found.capped, rows[0])
    for j in range(columns[0], columns[1]):
        is_capped = convert(_pairs_of(cells, columns[0], rows, j)[0] >= cap, np.int64)
        for_columns.capped[j] += lane_sum(is_capped)
        counts += is_capped
    store_whole(found.capped, rows[0], counts)


@kernel
def _enter(for_columns: _ForColumns, taxa: _Taxa, found: _Found) -> None:
    for j in range(len(for_columns.sums)):
        found.sums[j] += for_columns.sums[j]
        found.capped[j] += for_columns.capped[j]
    for k in range(len(for_columns.places)):
        j, first = int64(for_columns.places[k, 0]), int64(for_columns.places[k, 1])
        for lane in range(LANES):
            _offer(found, j, for_columns.cells[k * LANES + lane], first + lane, taxa)
