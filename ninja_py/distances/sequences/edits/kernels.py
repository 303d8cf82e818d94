"""The loops that give 16 sequences' distances to all others, by following those others' edits."""

import functools
from collections.abc import Callable
from typing import Any

from ninja_py.arrays import Array
from ninja_py.compiled.jit import inline, int64, uint64
from ninja_py.compiled.simd import (
    LANES,
    convert,
    gather,
    load_whole,
    store_whole,
)
from ninja_py.distances.sequences.edits.query_terms import SEQUENCES_AT_ONCE, Queries
from ninja_py.distances.sequences.edits.steps import (
    FIRST_HALF,
    FROM_DEPTH,
    MOVES_ON,
    SECOND_HALF,
    SUBTRACTS,
    TERMS_PER_HALF,
    TO_DEPTH,
    Edits,
)
from ninja_py.distances.sequences.edits.tally_sums import SumFields, distance_kernel
from ninja_py.distances.sequences.models import Model, Parameters
from ninja_py.distances.sequences.row_kernels import named_kernel


@inline
def _term(terms: Array, term_starts: Array | None, named: int) -> Any:
    if term_starts is None:
        return load_whole(terms, named)
    return load_whole(terms, term_starts[named])


@inline
def _with_baseline(change: Any, baselines: Array | None, number: int) -> Any:
    if baselines is None:
        return change
    return change + baselines[number]


@inline
def _sum_of_half(queries: Queries, step: Array, half: int) -> Any:
    total = convert(0, queries.terms.dtype)
    for k in range(TERMS_PER_HALF):
        total += _term(queries.terms, queries.term_starts, step[half + k])
    return total


@inline
def _follow_edits(edits: Edits, queries: Queries, first: int, last: int) -> None:
    """Put the sums of the tour's places `first..last` in `queries.sums`."""
    ancestors, at = queries.ancestors, uint64(0)
    for number in range(uint64(edits.starts[first]), uint64(edits.starts[last])):
        step = edits.steps[number]
        # To flip all bits and add 1 is to negate, with no branch to mispredict.
        flip = convert(-int64(step[SUBTRACTS]), queries.terms.dtype)
        second = (_sum_of_half(queries, step, SECOND_HALF) ^ flip) - flip
        change = convert(_sum_of_half(queries, step, FIRST_HALF) + second, ancestors.dtype)
        change = _with_baseline(change, queries.baselines, number)
        total = load_whole(ancestors, step[FROM_DEPTH]) + change
        store_whole(ancestors, step[TO_DEPTH], total)
        store_whole(queries.sums, at, total)
        at += uint64(step[MOVES_ON])


@inline
def _look_up(sums: Array, table: Array, cells: Array) -> None:
    for at in range(0, len(cells), LANES):
        store_whole(cells, at, gather(table, load_whole(sums, at)))


@functools.cache
def cell_kernel(model: Model) -> Callable[..., None]:
    """A `FillCells` for prepared queries, with the columns in the order of the tour.

    The `table` has the distance of every sum, or is empty.
    """
    distances_of_sums = distance_kernel(model)

    def fill_cells(
        edits: Edits, fields: SumFields, parameters: Parameters, table: Array, queries: Queries,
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
        for lane, place in enumerate(queries.places):
            if start <= place < stop:
                cells[(place - start) * LANES + lane] = 0

    return named_kernel(fill_cells, model)
