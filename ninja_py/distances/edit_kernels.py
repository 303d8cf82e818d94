"""The loops that give 16 sequences' distances to all others, by following those others' edits.

All the tallies of a pair are fields of one integer, so an edit costs one addition and one
subtraction. A field may overflow on the way; only the sums at each sequence have to fit.
"""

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
    load_whole,
    store_whole,
    trailing_zeros,
    where,
)
from ninja_py.distances.census import ColumnCensus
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

# Following edits and the formula take turns, at so many sequences as stay in the cache.
SEQUENCES_AT_ONCE = 64


class Fields(NamedTuple):
    """Tally k is `(sum >> shifts[k] & masks[k]) + constants[k]`."""

    shifts: Array
    masks: Array
    constants: Array
    # `weights[a, b]` is what two codes add to the sum; and what the sum starts from.
    weights: Array
    start: Array


def fields_for(census: ColumnCensus, columns: VaryingColumns) -> Fields | None:
    """In 32 bits if they fit; None if 64 are too few."""
    weights, varying = census.tallies.weights.astype(np.int64), len(columns.consensus)
    # Every pair is compared in a column that has no gaps, so that needs no room.
    gapless = varying - census.varying_columns_with_gaps
    largest = weights.max(axis=(1, 2)) * varying
    largest[0] -= gapless
    widths = np.array([int(each).bit_length() for each in largest])
    if widths.sum() >= 64:
        return None
    dtype = np.uint32 if widths.sum() < 32 else np.uint64
    shifts, constants = np.cumsum(widths) - widths, census.tallies_of_constant_columns.copy()
    constants[0] += gapless
    return Fields(
        shifts.astype(dtype),
        ((1 << widths) - 1).astype(dtype),
        constants.astype(census.tallies.weights.dtype),
        (weights << shifts[:, None, None]).sum(axis=0).astype(dtype),
        np.array([-gapless]).astype(dtype),
    )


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
    # The sums of the last few sequences, and their tallies.
    sums: Array
    tallies: Array


@kernel
def prepare_queries(
    packed: Packed, columns: VaryingColumns, terms: Array, fields: Fields, queries: Queries
) -> None:
    """Work out every term for `queries.sequences`."""
    _unpack_codes(packed, columns, queries)
    codes, at = columns.missing + 1, 1
    lacking = load_whole(queries.terms, 0)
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
        total = load_whole(ancestors, step[FROM_DEPTH]) + change
        store_whole(ancestors, step[TO_DEPTH], total)
        store_whole(queries.sums, at, total)
        at += uint64(step[MOVES_ON])


@functools.cache
def cell_kernel(model: Model) -> Callable[..., None]:
    """A `FillCells` for prepared queries, with the columns in the order of the tour."""
    formula, kinds = model.formula, len(model.tallies.weights)

    def fill_cells(
        edits: Edits, fields: Fields, parameters: Parameters, queries: Queries, start: int,
        stop: int, cells: Array,
    ) -> None:  # fmt: skip
        tallies, cap, capped = queries.tallies, parameters.cap, load_whole(queries.capped, 0)
        for first in range(start, stop, SEQUENCES_AT_ONCE):
            last = min(first + SEQUENCES_AT_ONCE, stop)
            _follow_edits(edits, queries, first, last)
            for k in range(kinds):
                shift, mask, constant = fields.shifts[k], fields.masks[k], fields.constants[k]
                for at in range(0, (last - first) * LANES, LANES):
                    field = convert(load_whole(queries.sums, at) >> shift & mask, tallies.dtype)
                    store_whole(tallies[k], at, field + constant)
            for place in range(first, last):
                d = formula(tallies, (place - first) * LANES, parameters)
                in_range = d < cap
                store_whole(cells, (place - start) * LANES, where(in_range, d, cap))
                is_earlier = load_whole(queries.sequences, 0) > edits.tour.order[uint64(place)]
                capped += where(in_range, 0, convert(is_earlier, np.int32))
        store_whole(queries.capped, 0, capped)
        for lane, place in enumerate(queries.places):
            if start <= place < stop:
                cells[(place - start) * LANES + lane] = 0

    return named_kernel(fill_cells, model)
