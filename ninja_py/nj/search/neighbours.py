"""The gate's first reaches and pairs, from each distinct taxon's best pairs alone.

They are those that `reach` finds in whole rows. A pair is admitted only if its δ is below the mean
of its two rows' K-th smallest, and so below one of them: it is among that row's best.
"""

from collections.abc import Iterator

import numpy as np

from ninja_py.arrays import Array
from ninja_py.compiled.threads import spans
from ninja_py.storage.array_heap import ENTRY

_ROWS_AT_ONCE = 4096


def first_reaches(neighbours: Array, original: Array, u: Array) -> Array:
    """By distinct taxon, as is `u`. Its copies count among its pairs, and so do its neighbours'."""
    copies, reaches, quota = np.bincount(original), np.empty(len(u)), neighbours.shape[1]
    for first, last in spans(0, len(u), _ROWS_AT_ONCE):
        best, own = neighbours[first:last], slice(first, last)
        scores = np.column_stack([best["score"], -u[own]])
        counts = np.column_stack([copies[best["other"]], copies[own] - 1])
        order = scores.argsort(axis=1)
        kth = (np.take_along_axis(counts, order, 1).cumsum(axis=1) >= quota).argmax(axis=1)
        reaches[own] = 0.5 * (np.sort(scores)[np.arange(last - first), kth] + u[own])
    return reaches


def first_pairs(
    neighbours: Array, original: Array, reaches: Array, epsilon: float
) -> Iterator[Array]:
    """The pairs of taxa that those reaches cover, each once."""
    copies, members = np.bincount(original), np.argsort(original, kind="stable")
    starts = np.cumsum(copies) - copies
    for first, last in spans(0, len(reaches), _ROWS_AT_ONCE):
        own, best = np.arange(first, last), neighbours[first:last].ravel()
        a, b = np.repeat(own, neighbours.shape[1]), best["other"]
        theirs = neighbours[b]
        is_listed_twice = ((theirs["other"] == a[:, None]) & (theirs["d"] < np.inf)).any(axis=1)
        once = (a > b) | ~is_listed_twice
        a, b = np.append(a[once], own), np.append(b[once], own)
        d = np.append(best["d"][once], np.zeros(len(own), np.float32))
        is_covered = d < reaches[a] + reaches[b] - epsilon
        a, b, d = a[is_covered], b[is_covered], d[is_covered]

        # Every copy of the one, with every copy of the other.
        sizes = copies[a] * copies[b]
        pair = np.repeat(np.arange(len(a)), sizes)
        within = np.arange(len(pair)) - (np.cumsum(sizes) - sizes)[pair]
        of_a, of_b = np.divmod(within, copies[b][pair])
        i, j = members[starts[a][pair] + of_a], members[starts[b][pair] + of_b]
        entries = np.zeros(len(pair), ENTRY)
        entries["key"] = entries["d"] = d[pair]
        entries["i"], entries["j"] = np.maximum(i, j), np.minimum(i, j)
        yield entries[(a != b)[pair] | (i > j)]
