"""Single-linkage clusters at some cutoffs, in memory linear in the taxa."""

from collections.abc import Callable, Sequence
from contextlib import closing

import numpy as np

from ninja_py.arrays import Array
from ninja_py.compiled.jit import inline, kernel
from ninja_py.compiled.simd import LANES, lane_bits, load, trailing_zeros
from ninja_py.compiled.threads import Span, ordered_map, spans
from ninja_py.matrices.passes import sweep
from ninja_py.matrices.source import DistanceSource, rows_of, rows_per_block


def single_linkage(
    rows: DistanceSource,
    cutoff: float,
    threads: int,
    on_block: Callable[[int, Array], None],
) -> Array:
    """For each taxon, the first member of its cluster."""
    return single_linkages(rows, [cutoff], threads, on_block, np.ones(rows.n, bool))[0]


def single_linkages(
    rows: DistanceSource,
    cutoffs: Sequence[float],
    threads: int,
    on_block: Callable[[int, Array], None],
    links: Array,
) -> Array:
    """The same for each cutoff, from one pass over the lower triangle.

    Taxa outside the mask `links` stay alone.
    """
    distances = np.array(list(map(as_distance, cutoffs)))
    widest_first = np.argsort(-distances)
    firsts = np.tile(np.arange(rows.n), (len(cutoffs), 1))
    with closing(sweep(rows, lambda *_: None, threads, lower=True)) as blocks:
        for first, block, _ in blocks:
            _link(block, first, distances[widest_first], links.view(np.uint8), firsts)
            on_block(first, block)
    while not np.array_equal(firsts, further := np.take_along_axis(firsts, firsts, axis=1)):
        firsts = further
    return firsts[np.argsort(widest_first)]


def farthest_fellows(
    rows: DistanceSource, clusters: Array, threads: int, on_progress: Callable[[int], None]
) -> Array:
    """For each row of `clusters`, each taxon's greatest known distance to an earlier member.

    The rows of first members are not read.
    """
    members = np.argsort(clusters, axis=1, kind="stable")
    places = np.argsort(members, axis=1)
    starts = np.array([np.searchsorted(np.sort(each), each) for each in clusters])
    later, farthest = np.flatnonzero((starts < places).any(axis=0)), np.zeros(clusters.shape, "f4")

    def measure(span: Span) -> int:
        taxa = later[slice(*span)].tolist()
        for i, row in zip(taxa, rows_of(rows, taxa, taxa[-1] + 1), strict=True):
            for level, in_order in enumerate(members):
                fellows = in_order[starts[level, i] : places[level, i]]
                farthest[level, i] = np.fmax.reduce(row[fellows], initial=0)
        return taxa[-1]

    for done in ordered_map(measure, spans(0, len(later), rows_per_block(rows.n)), threads):
        on_progress(done)
    return farthest


def cluster_of_neighbours(row: Array, cutoff: float, links: Array, firsts: Array) -> int | None:
    """That of a taxon's linking neighbours, if it has some and they agree."""
    theirs = firsts[(row <= as_distance(cutoff)) & links]
    return int(theirs[0]) if len(theirs) and (theirs == theirs[0]).all() else None


def as_distance(cutoff: float) -> np.float32:
    """Rounded as the distances were, so that one equal to the cutoff counts."""
    return np.float32(min(cutoff, 1e38))


@inline
def _find(firsts: Array, i: int) -> int:
    while firsts[i] != i:
        firsts[i] = firsts[firsts[i]]
        i = firsts[i]
    return i


@kernel
def _link(rows: Array, first: int, cutoffs: Array, links: Array, firsts: Array) -> None:
    """The `cutoffs` fall, so most pairs are done with after the first."""
    widest = cutoffs[0]
    for i in range(first, first + len(rows)):
        row = rows[i - first][:i]
        for k in range(0, i if links[i] else 0, LANES):
            distances = load(row, k, np.inf)
            if lane_bits(distances <= widest):
                linking = lane_bits(load(links, k, 0) != 0)
                for level in range(len(cutoffs)):
                    _unite(firsts[level], i, k, linking & lane_bits(distances <= cutoffs[level]))


@inline
def _unite(firsts: Array, i: int, k: int, hits: int) -> None:
    """Taxon i with taxon k + lane, for each lane that has its bit set."""
    own = _find(firsts, i)
    hits &= lane_bits(load(firsts, k, own) != own)
    while hits:
        other = _find(firsts, k + trailing_zeros(hits))
        own, later = min(own, other), max(own, other)
        firsts[later] = own
        hits &= hits - 1
