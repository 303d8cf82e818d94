"""The loops that give 16 sequences' distances to all others, by following those others' edits."""

import functools
from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from ninja_py.arrays import Array
from ninja_py.compiled.jit import inline, int64, kernel, uint64
from ninja_py.compiled.simd import (
    LANES,
    convert,
    gather,
    lane_max,
    load_whole,
    maximum,
    store_whole,
    trailing_zeros,
)
from ninja_py.distances.edits import (
    ADDED,
    EDITS_PER_STEP,
    FROM_DEPTH,
    MOVES_ON,
    SUBTRACTED,
    TO_DEPTH,
    Edits,
    VaryingColumns,
    dense_code,
    own_columns,
)
from ninja_py.distances.models import Model, Parameters
from ninja_py.distances.packing import CODE_BITS, CODE_MASK, Packed
from ninja_py.distances.relatives import NO_PARENT
from ninja_py.distances.row_kernels import named_kernel
from ninja_py.distances.tally_sums import Fields, distance_kernel

# Following edits and the formula take turns, at so many sequences as stay in the cache.
SEQUENCES_AT_ONCE = 64


class Queries(NamedTuple):
    """What one thread holds for its 16 sequences. Each array is of whole vectors."""

    sequences: Array
    # Their places in the tour, and their numbers of capped pairs with earlier sequences.
    places: Array
    capped: Array
    # By varying column, and by term.
    codes: Array
    terms: Array
    # The sums of the consensus, and then of each ancestor of the present sequence.
    ancestors: Array
    # The sums of the last few sequences.
    sums: Array


@kernel
def prepare_queries(
    packed: Packed, columns: VaryingColumns, terms: Array, fields: Fields, queries: Queries
) -> None:
    """Work out every term for `queries.sequences`."""
    _unpack_codes(packed, columns, queries)
    codes, at = columns.missing + 1, 1
    lacking = convert(0, fields.weights.dtype)
    for column in range(len(columns.consensus)):
        theirs = convert(load_whole(queries.codes, column * LANES), np.uint32)
        usual = gather(fields.weights[columns.consensus[column]], theirs)
        while at < len(terms) and terms[at] < (column + 1) * codes:
            code = terms[at] - column * codes
            is_letter = code != columns.missing
            term = gather(fields.weights[code], theirs) - usual if is_letter else lacking
            store_whole(queries.terms, at * LANES, term)
            at += 1
        lacking -= usual
    if at < len(terms):
        store_whole(queries.terms, at * LANES, lacking)
    store_whole(queries.ancestors, 0, fields.start[0] - lacking)


@inline
def _unpack_codes(packed: Packed, columns: VaryingColumns, queries: Queries) -> None:
    codes, starts = queries.codes, packed.sparse.sequence_starts
    for column in range(len(columns.consensus)):
        store_whole(codes, column * LANES, convert(columns.consensus[column], np.uint8))
    for lane in range(LANES):
        sequence = int64(queries.sequences[lane])
        for entry in packed.sparse.by_sequence[starts[sequence] : starts[sequence + 1]]:
            codes[columns.of_sparse[entry >> CODE_BITS] * LANES + lane] = entry & CODE_MASK
        for word in range(columns.consensus_planes.shape[1]):
            own = own_columns(packed, columns, sequence, NO_PARENT, word)
            while own:
                bit = int64(trailing_zeros(own))
                own &= own - uint64(1)
                column = columns.of_dense[64 * word + bit]
                codes[column * LANES + lane] = dense_code(packed, columns, sequence, word, bit)


@inline
def _follow_edits(edits: Edits, queries: Queries, first: int, last: int) -> None:
    """Put the sums of the tour's places `first..last` in `queries.sums`."""
    terms, ancestors, at = queries.terms, queries.ancestors, uint64(0)
    for number in range(uint64(edits.starts[first]), uint64(edits.starts[last])):
        step = edits.steps[number]
        change = load_whole(terms, step[ADDED]) - load_whole(terms, step[SUBTRACTED])
        for k in range(1, EDITS_PER_STEP):
            change += load_whole(terms, step[ADDED + k]) - load_whole(terms, step[SUBTRACTED + k])
        total = load_whole(ancestors, step[FROM_DEPTH]) + convert(change, ancestors.dtype)
        store_whole(ancestors, step[TO_DEPTH], total)
        store_whole(queries.sums, at, total)
        at += uint64(step[MOVES_ON])


@inline
def _look_up(sums: Array, table: Array, cells: Array) -> None:
    for at in range(0, len(cells), LANES):
        store_whole(cells, at, gather(table, load_whole(sums, at)))


@inline
def _count_capped(cells: Array, sequences: Array, cap: float, queries: Queries) -> None:
    largest = convert(0, np.float32)
    for at in range(0, len(cells), LANES):
        largest = maximum(load_whole(cells, at), largest)
    if lane_max(largest) < cap:
        return
    capped, own = load_whole(queries.capped, 0), load_whole(queries.sequences, 0)
    for k, other in enumerate(sequences):
        capped += convert((load_whole(cells, k * LANES) == cap) & (own > other), np.int32)
    store_whole(queries.capped, 0, capped)


@functools.cache
def cell_kernel(model: Model) -> Callable[..., None]:
    """A `FillCells` for prepared queries, with the columns in the order of the tour.

    The `table` has the distance of every sum, or is empty.
    """
    distances_of_sums = distance_kernel(model)

    def fill_cells(
        edits: Edits, fields: Fields, parameters: Parameters, table: Array, queries: Queries,
        start: int, stop: int, cells: Array,
    ) -> None:  # fmt: skip
        for first in range(start, stop, SEQUENCES_AT_ONCE):
            last = min(first + SEQUENCES_AT_ONCE, stop)
            own_cells = cells[(first - start) * LANES : (last - start) * LANES]
            _follow_edits(edits, queries, first, last)
            if len(table):
                _look_up(queries.sums, table, own_cells)
            else:
                distances_of_sums(queries.sums, fields, parameters, own_cells)
            _count_capped(own_cells, edits.tour.order[first:last], parameters.cap, queries)
        for lane, place in enumerate(queries.places):
            if start <= place < stop:
                cells[(place - start) * LANES + lane] = 0

    return named_kernel(fill_cells, model)
