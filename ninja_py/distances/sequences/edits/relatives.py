"""A tree in which each sequence hangs from a close relative, found without comparing all pairs.

A large group is split among a few pivots, by which is nearest. The pivots, and the members of a
small group, are linked by their minimum spanning tree. Any tree would give the same distances;
a shorter one gives them sooner.
"""

import math
from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from ninja_py.arrays import Array
from ninja_py.compiled.jit import kernel
from ninja_py.compiled.simd import LANES
from ninja_py.compiled.threads import Span, ordered_map, spans, tasks_in_flight
from ninja_py.matrices.source import DistanceSource, rows_of

NO_PARENT = -1
_FEWEST_PIVOTS, _MOST_PIVOTS, _SMALL_GROUP_PER_PIVOT = 16, 2048, 4
# More pivots find closer relatives. They are worth it where sequences are many, and pairs cheap.
_PIVOT_NANOSECONDS_PER_SEQUENCE = 0.08
# What a group costs however small it is.
_NANOSECONDS_PER_GROUP = 150_000
# With cheaper pairs, threads would only wait for the interpreter lock.
_NANOSECONDS_WORTH_THREADS = 10.0


class Tour(NamedTuple):
    """The sequences in depth-first order, and by place in that order each one's depth."""

    order: Array
    depths: Array


def find_parents(
    rows: DistanceSource, nanoseconds_per_pair: float, threads: int, pause: Callable[[], None]
) -> Array:
    """Each sequence's parent. Sequence 0 is the root."""
    affordable = int(_PIVOT_NANOSECONDS_PER_SEQUENCE * rows.n / nanoseconds_per_pair)
    most_pivots = min(max(affordable, _FEWEST_PIVOTS), _MOST_PIVOTS)
    # A group of this size costs least for each member.
    best_size = math.ceil(math.sqrt(_NANOSECONDS_PER_GROUP / nanoseconds_per_pair))
    small_group = min(_SMALL_GROUP_PER_PIVOT * max(most_pivots, best_size), _MOST_PIVOTS)
    groups_at_once = threads if nanoseconds_per_pair >= _NANOSECONDS_WORTH_THREADS else 1
    parents, groups = np.full(rows.n, NO_PARENT), [np.arange(rows.n)]

    def split(group: Array) -> list[Array]:
        """Link some pivots, and return the group of each. A group's first member has a parent."""
        pause()
        is_small = len(group) <= small_group
        count = len(group) if is_small else min(len(group) // best_size + 2, most_pivots)
        pivots = np.arange(count) * len(group) // count
        if len(group) == rows.n:
            among_pivots, nearest = _compare(rows, pivots, threads)
        else:
            among_pivots, nearest = _compare(rows.select(group, group), pivots, 1)
        links = np.zeros(count, np.int64)
        _link_nearest(among_pivots, links, among_pivots[0].copy())
        parents[group[pivots[1:]]] = group[pivots[links[1:]]]
        return [
            np.append(group[pivots[pivot]], part)
            for pivot, members in _by_pivot(np.delete(group, pivots), np.delete(nearest, pivots))
            # Where one pivot is nearest to most, halving keeps the work in bounds.
            for part in np.array_split(members, 1 + (2 * len(members) > len(group)))
        ]

    while groups:
        groups = [part for parts in ordered_map(split, groups, groups_at_once) for part in parts]
    return parents


def tour_of(parents: Array) -> Tour:
    """Any number of sequences may have no parent."""
    children = np.argsort(parents, kind="stable")
    child_starts = np.searchsorted(parents[children], np.arange(len(parents) + 1))
    tour = Tour(*np.zeros((2, len(parents)), np.uint32))
    _walk(children, child_starts, np.zeros((len(parents), 2), np.uint32), tour)
    return tour


def _compare(rows: DistanceSource, pivots: Array, threads: int) -> tuple[Array, Array]:
    """The square of the pivots' distances, and for each row the number of its nearest pivot."""
    if len(pivots) == rows.n:
        return rows_of(rows, pivots), pivots
    square = np.empty((len(pivots), len(pivots)), np.float32)
    nearest, least = np.zeros(rows.n, np.int64), np.full(rows.n, np.inf, np.float32)
    # The blocks in flight have about as many rows together as one thread's has.
    height = max(LANES // tasks_in_flight(threads), 1)

    def read(span: Span) -> tuple[int, Array]:
        return span[0], rows_of(rows, pivots[slice(*span)])

    for first, block in ordered_map(read, spans(0, len(pivots), height), threads):
        square[first : first + len(block)] = block[:, pivots]
        _note_nearest(block, first, nearest, least)
    return square, nearest


def _by_pivot(members: Array, nearest: Array) -> list[tuple[int, Array]]:
    return [(pivot, members[nearest == pivot]) for pivot in np.unique(nearest).tolist()]


@kernel
def _note_nearest(rows: Array, first: int, nearest: Array, least: Array) -> None:
    for r in range(len(rows)):
        for j in range(len(nearest)):
            if rows[r, j] < least[j]:
                nearest[j], least[j] = first + r, rows[r, j]


@kernel
def _link_nearest(square: Array, links: Array, least: Array) -> None:
    """Prim's algorithm from row 0, of which `least` is a copy. A linked row's becomes -1."""
    newest = 0
    for _ in range(len(square) - 1):
        least[newest], best, row = -1, -1, square[newest]
        for j in range(len(square)):
            if row[j] < least[j]:
                links[j], least[j] = newest, row[j]
            if least[j] >= 0 and (best < 0 or least[j] < least[best]):
                best = j
        newest = best


@kernel
def _walk(children: Array, child_starts: Array, waiting: Array, tour: Tour) -> None:
    # Those with no parent come before the first sequence's children.
    count = child_starts[0]
    for k in range(count):
        waiting[k, 0] = children[count - 1 - k]
    for place in range(len(tour.order)):
        count -= 1
        sequence, depth = waiting[count, 0], waiting[count, 1]
        tour.order[place], tour.depths[place] = sequence, depth
        for child in children[child_starts[sequence] : child_starts[sequence + 1]]:
            waiting[count, 0], waiting[count, 1] = child, depth + 1
            count += 1
