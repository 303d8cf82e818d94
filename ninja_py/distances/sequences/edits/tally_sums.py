"""All the tallies of a pair as fields of one integer, and the distance that such a sum stands for.

So an edit costs one addition and one subtraction. A field may overflow on the way; only the sums
at each sequence have to fit.
"""

import functools
from collections.abc import Callable
from typing import Any, NamedTuple

import numpy as np

from ninja_py.arrays import Array
from ninja_py.compiled.jit import inline
from ninja_py.compiled.simd import WIDE_LANES, convert_small, load_wide, store
from ninja_py.compiled.threads import spans
from ninja_py.distances.sequences.census import ColumnCensus
from ninja_py.distances.sequences.edits.lists import Departures, VaryingColumns
from ninja_py.distances.sequences.models import Model, Parameters, bounded
from ninja_py.distances.sequences.row_kernels import named_kernel

_SUMS_AT_ONCE = 1 << 16


class SumFields(NamedTuple):
    """Tally k is `(sum >> shifts[k] & masks[k]) + constants[k]`."""

    shifts: Array
    masks: Array
    constants: Array
    # `weights[a, b]` is what two codes add to the sum; and what the sum starts from.
    weights: Array
    start: Array

    @property
    def possible_sums(self) -> int:
        return (int(self.masks[-1]) + 1) << int(self.shifts[-1])


def fields_for(census: ColumnCensus, columns: VaryingColumns, most: Departures) -> SumFields | None:
    """In 32 bits if they fit; None if 64 are too few."""
    weights, varying = census.tallies.weights.astype(np.int64), len(columns.consensus)
    # The columns that every pair is compared in need no room. In rRNA, neither do most others.
    lettered = int(np.count_nonzero(columns.consensus < columns.missing))
    fewest_compared = max(varying - census.varying_columns_with_gaps, lettered - 2 * most.lacked)
    most_compared = lettered + most.inserted
    of_any, of_equals = weights.max(axis=(1, 2)), np.diagonal(weights, axis1=1, axis2=2).max(axis=1)
    most_differing = min(2 * most.own_letters, most_compared)
    largest = of_equals * most_compared + (of_any - of_equals) * most_differing
    largest[0] -= fewest_compared
    widths = np.array([int(each).bit_length() for each in largest])
    if widths.sum() >= 64:
        return None
    dtype = np.uint32 if widths.sum() < 32 else np.uint64
    shifts, constants = np.cumsum(widths) - widths, census.tallies_of_constant_columns.copy()
    constants[0] += fewest_compared
    return SumFields(
        shifts.astype(dtype),
        ((1 << widths) - 1).astype(dtype),
        constants.astype(census.tallies.weights.dtype),
        (weights << shifts[:, None, None]).sum(axis=0).astype(dtype),
        np.array([-fewest_compared]).astype(dtype),
    )


def distance_of_every_sum(model: Model, fields: SumFields, parameters: Parameters) -> Array:
    """A table that is quicker to read than the formula is to work out, and has the same bits."""
    table = np.empty(fields.possible_sums, np.float32)
    for first, last in spans(0, len(table), _SUMS_AT_ONCE):
        sums = np.arange(first, last, dtype=fields.weights.dtype)
        distance_kernel(model)(sums, fields, parameters, table[first:last])
    return table


@inline
def _field(fields: SumFields, k: int) -> tuple[Any, Any, Any]:
    k = min(k, len(fields.shifts) - 1)
    return fields.shifts[k], fields.masks[k], fields.constants[k]


@inline
def _tally(sums: Any, field: tuple[Any, Any, Any], dtype: Any) -> Any:
    shift, mask, constant = field
    return convert_small(sums >> shift & mask, dtype) + constant


@functools.cache
def distance_kernel(model: Model) -> Callable[[Array, SumFields, Parameters, Array], None]:
    """Fills `out` with the capped distances that as many `sums` stand for."""
    formula = model.formula

    def distances_of_sums(
        sums: Array, fields: SumFields, parameters: Parameters, out: Array
    ) -> None:
        dtype = fields.constants.dtype
        each = _field(fields, 0), _field(fields, 1), _field(fields, 2), _field(fields, 3)
        for at in range(0, len(out), WIDE_LANES):
            of_pairs = load_wide(sums, at, 0)
            tallies = (
                _tally(of_pairs, each[0], dtype),
                _tally(of_pairs, each[1], dtype),
                _tally(of_pairs, each[2], dtype),
                _tally(of_pairs, each[3], dtype),
            )
            store(out, at, bounded(formula(tallies, parameters), tallies, parameters))

    return named_kernel(distances_of_sums, model)
