"""Rows of an alignment whose sequences have close relatives: 16 at a time, from their edits."""

import functools
import threading
from collections.abc import Callable
from typing import Any

import numpy as np

from ninja_py.arrays import Array
from ninja_py.compiled.direct import with_fixed_types
from ninja_py.compiled.simd import LANES
from ninja_py.distances.sequences.census import ColumnCensus
from ninja_py.distances.sequences.edits.kernels import cell_kernel
from ninja_py.distances.sequences.edits.lists import Departures, VaryingColumns, may_gain_by_parents
from ninja_py.distances.sequences.edits.query_terms import (
    baselines_of_steps,
    new_queries,
    prepare_queries,
    queries_bytes,
)
from ninja_py.distances.sequences.edits.relatives import NO_PARENT, find_parents, tour_of
from ninja_py.distances.sequences.edits.steps import TERMS_PER_HALF, Edits, find_edits
from ninja_py.distances.sequences.edits.tally_sums import (
    SumFields,
    distance_of_every_sum,
    fields_for,
)
from ninja_py.distances.sequences.source import PackedRows
from ninja_py.matrices.cells import FillCells, rows_from_cells
from ninja_py.matrices.source import DistanceSource
from ninja_py.tuning import Tuning

# Measured costs, in the nanoseconds of `census`: of a pair, of each byte that an edit adds to its
# sum, and for one query of each column and term.
_NANOSECONDS_PER_PAIR, _NANOSECONDS_PER_BYTE, _NANOSECONDS_PER_TERM = 1.5, 0.025, 1.5
# The tour, and what finding it takes.
_BYTES_PER_SEQUENCE = 168
# Without gaps the tallies take few bits, and a table can stand in for the formula.
_MOST_SUMS_FOR_A_TABLE = 1 << 22


def may_gain_by_edits(census: ColumnCensus, tuning: Tuning) -> bool:
    varying = len(census.dense) + len(census.sparse)
    least_cost = _NANOSECONDS_PER_PAIR + 2 * _NANOSECONDS_PER_TERM * varying / census.n
    return (
        census.n >= tuning.fewest_sequences_for_edits
        and not census.tallies.counts_gap_runs
        and tuning.cost_of_edits * least_cost < census.nanoseconds_per_pair
    )


def bytes_to_find_edits(census: ColumnCensus) -> int:
    """Finding relatives copies the packed data."""
    varying, codes = len(census.dense) + len(census.sparse), census.tallies.alphabet.missing + 1
    return 3 * census.packed_bytes + _BYTES_PER_SEQUENCE * census.n + 16 * varying * (codes + 4)


def as_edits(
    census: ColumnCensus, plain: PackedRows, room: int, tuning: Tuning, pause: Callable[[], None]
) -> "EditedRows | None":
    """None if they are too many to be quicker than `plain`, or would take a quarter of `room`."""
    columns, cost = VaryingColumns.of(census), census.nanoseconds_per_pair
    least = fields_for(census, columns, Departures(own_letters=1, inserted=0, lacked=0))
    if least is None:
        return None
    each = cost / (tuning.cost_of_edits * _NANOSECONDS_PER_BYTE * least.weights.itemsize)
    most_pairs = min(int(each * census.n), room // 64)

    def parents_in(some: DistanceSource) -> Array:
        return find_parents(some, cost, census.columns.threads, pause)

    if (has_parents := tuning.edits_have_parents) is None:
        has_parents = may_gain_by_parents(
            plain.packed, columns, lambda some: parents_in(plain.select(some, some)), most_pairs
        )
    parents = parents_in(plain) if has_parents else np.full(census.n, NO_PARENT)
    if (edits := find_edits(plain.packed, columns, parents, tour_of(parents), most_pairs)) is None:
        return None
    if (fields := fields_for(census, columns, edits.departures)) is None:
        return None
    has_table = fields.possible_sums <= min(_MOST_SUMS_FOR_A_TABLE, room // 128)
    return EditedRows(plain, columns, edits, fields, has_table)


class EditedRows(DistanceSource):
    """The matrix of `plain`, with its rows and its columns in the order of the edits' tour."""

    reads_columns_apart, rows_at_once = True, LANES

    def __init__(
        self, plain: PackedRows, columns: VaryingColumns, edits: Edits, fields: SumFields,
        has_table: bool,
    ) -> None:  # fmt: skip
        self.n = self.width = plain.n
        self.edits, self.fields, self._plain, self._columns = edits, fields, plain, columns
        self._kernel, self._prepare = map(
            with_fixed_types, (cell_kernel(plain.model), prepare_queries)
        )
        self._local = threading.local()
        self._baselines = baselines_of_steps(edits, columns, fields)
        self.table = np.empty(0, np.float32)
        if has_table:
            self.table = distance_of_every_sum(plain.model, fields, plain.parameters)

    @property
    def term_type(self) -> np.dtype[Any]:
        """16 bits if any step's change fits them: the terms then stay in the first-level cache."""
        weights, is_gapless = self.fields.weights, self.fields.masks[0] == 0
        fits = is_gapless and 2 * TERMS_PER_HALF * int(weights.max()) < 1 << 15
        return np.dtype(np.int16) if fits else weights.dtype

    @property
    def nanoseconds_per_pair(self) -> float:
        followed = TERMS_PER_HALF * len(self.edits.steps)
        following = _NANOSECONDS_PER_BYTE * self.term_type.itemsize * followed
        preparing = _NANOSECONDS_PER_TERM * (len(self._columns.consensus) + len(self.edits.terms))
        return _NANOSECONDS_PER_PAIR + (following + preparing) / self.n

    @property
    def held_bytes(self) -> int:
        """Beyond the packed data."""
        edits = self.edits
        by_column = 24 * len(self._columns.consensus) + edits.terms.nbytes
        by_step = edits.steps.nbytes + 8 * len(edits.steps) * (self._baselines is not None)
        return by_step + 3 * edits.starts.nbytes + by_column + self.table.nbytes

    @property
    def thread_bytes(self) -> int:
        """The queries, and the cells of whole rows."""
        return queries_bytes(self.edits, self._columns, self.term_type) + LANES * 4 * self.n

    def cells(self, wanted: Array, width: int) -> FillCells:
        plain, edits, fields, local = self._plain, self.edits, self.fields, self._local
        if not hasattr(local, "queries"):
            local.queries = new_queries(
                edits, self._columns, fields, self.term_type, self._baselines
            )
        queries = local.queries
        queries.places[:], queries.sequences[:] = wanted, edits.tour.order[wanted]
        self._prepare(plain.packed, self._columns, edits.terms, fields, queries)
        return functools.partial(self._kernel, edits, fields, plain.parameters, self.table, queries)

    def rows(self, wanted: Array, out: Array, places: Array) -> None:
        columns = np.arange(min(out.shape[1], self.n), dtype=np.uint32)
        rows_from_cells(self.cells, wanted, columns, len(columns), out, places, self._local)

    def select(self, rows: Array, columns: Array) -> DistanceSource:
        """A few sequences are quicker to compare column by column."""
        order = self.edits.tour.order
        return self._plain.select(order[rows].astype(np.int64), order[columns].astype(np.int64))
