"""The lists of `edits`, cut into *steps* of one size, which a kernel follows with no branch."""

from typing import NamedTuple

import numpy as np

from ninja_py.arrays import Array
from ninja_py.compiled.jit import kernel
from ninja_py.compiled.simd import LANES
from ninja_py.distances.sequences.edits.lists import (
    ADDED,
    SUBTRACTED,
    Departures,
    EditLists,
    VaryingColumns,
    count_terms,
    listed_edits,
)
from ninja_py.distances.sequences.edits.relatives import Tour
from ninja_py.distances.sequences.packing import Packed

# Each half of a step names so many terms, if need be the one that is 0, so that no loop over a
# sequence's edits has an end to mispredict.
TERMS_PER_HALF = 4
# The columns of a step. It takes the sum at one depth of the tour, and leaves it at another. If it
# is its sequence's last, it moves on by 1. Its halves hold places in `terms`: the first half is
# added, and so is the second unless the step subtracts.
# Depths, moves and the places of terms that are not shared are multiplied by `LANES`.
FROM_DEPTH, TO_DEPTH, MOVES_ON, SUBTRACTS, FIRST_HALF = range(5)
SECOND_HALF = FIRST_HALF + TERMS_PER_HALF
_MOST_UNSHARED_TERMS = 4096


class Edits(NamedTuple):
    """The sequence at place j of the tour is made by `steps[starts[j] : starts[j + 1]]`."""

    tour: Tour
    starts: Array
    steps: Array
    # The numbers of the terms in use, in order. The first, of lacking nothing, is always 0.
    terms: Array
    departures: Departures


def are_shared(terms: Array) -> bool:
    """Whether they are so many that it pays to keep equal ones once; see `query_terms`."""
    return len(terms) > _MOST_UNSHARED_TERMS


def find_edits(
    packed: Packed, columns: VaryingColumns, parents: Array, tour: Tour, most_pairs: int
) -> Edits | None:
    """None if there are more than `most_pairs`."""
    if (lists := listed_edits(packed, columns, parents, tour.order, most_pairs)) is None:
        return None
    is_used = np.zeros(count_terms(columns), bool)
    is_used[lists.pairs[: lists.starts[-1]]] = is_used[columns.missing] = True
    terms = np.flatnonzero(is_used)
    terms = np.append(columns.missing, terms[terms != columns.missing])
    place_of = np.zeros(len(is_used), np.uint32)
    place_of[terms] = np.arange(len(terms)) * (1 if are_shared(terms) else LANES)
    step_starts = np.append(0, np.cumsum(_steps_needed(lists.lengths)))
    steps = np.zeros((step_starts[-1], SECOND_HALF + TERMS_PER_HALF), np.uint32)
    departures = Departures(*lists.departures.max(axis=0).tolist())
    edits = Edits(tour, step_starts, steps, terms, departures)
    _fill_steps(lists, place_of, edits)
    # Every batch of queries reads all the steps, so half the bytes are a gain.
    is_narrow = not are_shared(terms) and steps.max() < 1 << 16
    return edits._replace(steps=steps.astype(np.uint16)) if is_narrow else edits


def _steps_needed(lengths: Array) -> Array:
    """A step has two halves, and only one of them can subtract."""
    adding, subtracting = -(-lengths.T // TERMS_PER_HALF)
    return np.maximum(-(-(adding + subtracting) // 2), subtracting).clip(min=1)


@kernel
def _fill_steps(lists: EditLists, place_of: Array, edits: Edits) -> None:
    for place, depth in enumerate(edits.tour.depths):
        steps = edits.steps[edits.starts[place] : edits.starts[place + 1]]
        for k in range(len(steps)):
            steps[k, FROM_DEPTH] = LANES * (depth + 1 if k else depth)
            steps[k, TO_DEPTH] = LANES * (depth + 1)
        steps[len(steps) - 1, MOVES_ON] = LANES
        pairs = lists.pairs[lists.starts[place] :]
        for k in range(lists.lengths[place, SUBTRACTED]):
            number, at = divmod(k, TERMS_PER_HALF)
            steps[number, SUBTRACTS] = True
            steps[number, SECOND_HALF + at] = place_of[pairs[k, SUBTRACTED]]
        number, at = 0, FIRST_HALF
        for k in range(lists.lengths[place, ADDED]):
            if at == (SECOND_HALF if steps[number, SUBTRACTS] else steps.shape[1]):
                number, at = number + 1, FIRST_HALF
            steps[number, at] = place_of[pairs[k, ADDED]]
            at += 1
