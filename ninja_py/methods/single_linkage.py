"""Single-linkage clusters at a cutoff, in memory linear in the taxa."""

from collections.abc import Callable
from contextlib import closing

import numpy as np

from ninja_py.arrays import Array
from ninja_py.compiled.jit import inline, kernel
from ninja_py.compiled.simd import LANES, lane_bits, load, trailing_zeros
from ninja_py.matrices.passes import sweep
from ninja_py.matrices.source import DistanceSource


def single_linkage(
    rows: DistanceSource,
    cutoff: float,
    threads: int,
    on_block: Callable[[int, Array], None],
    links: Array | None = None,
) -> Array:
    """For each taxon, the first member of its cluster. Only the lower triangle is looked at.

    Taxa outside the mask `links` stay alone.
    """
    firsts, links = np.arange(rows.n), np.ones(rows.n, bool) if links is None else links
    with closing(sweep(rows, lambda *_: None, threads, lower=True)) as blocks:
        for first, block, _ in blocks:
            _link(block, first, _as_distance(cutoff), links.view(np.uint8), firsts)
            on_block(first, block)
    while not np.array_equal(firsts, firsts[firsts]):
        firsts = firsts[firsts]
    return firsts


def cluster_of_neighbours(row: Array, cutoff: float, links: Array, firsts: Array) -> int | None:
    """That of a taxon's linking neighbours, if it has some and they agree."""
    theirs = firsts[(row <= _as_distance(cutoff)) & links]
    return int(theirs[0]) if len(theirs) and (theirs == theirs[0]).all() else None


def _as_distance(cutoff: float) -> np.float32:
    """Rounded as the distances were, so that one equal to the cutoff counts."""
    return np.float32(min(cutoff, 1e38))


@inline
def _find(firsts: Array, i: int) -> int:
    while firsts[i] != i:
        firsts[i] = firsts[firsts[i]]
        i = firsts[i]
    return i


@kernel
def _link(rows: Array, first: int, cutoff: np.float32, links: Array, firsts: Array) -> None:
    for i in range(first, first + len(rows)):
        row, own = rows[i - first][:i], i
        for k in range(0, i if links[i] else 0, LANES):
            hits = lane_bits(load(row, k, np.inf) <= cutoff) & lane_bits(
                load(firsts, k, own) != own
            )
            hits &= lane_bits(load(links, k, 0) != 0)
            while hits:
                other = _find(firsts, k + trailing_zeros(hits))
                own, later = min(own, other), max(own, other)
                firsts[later] = own
                hits &= hits - 1
