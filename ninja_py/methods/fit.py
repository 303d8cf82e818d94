"""How well a tree's paths fit the distances, in the rows of a sample of its leaves."""

import math
from collections import Counter
from collections.abc import Iterator
from typing import NamedTuple

import numpy as np

from ninja_py.arrays import Array
from ninja_py.compiled.simd import LANES
from ninja_py.compiled.threads import spans
from ninja_py.matrices.scale import spread_rows
from ninja_py.matrices.source import DistanceSource, rows_of
from ninja_py.methods.estimation import Paths

_SAMPLED_LEAVES = 96
# Of those. A few strays are no fault of the tree's trunk.
_TORN_IN_A_POOR_FIT = 4
# One stray is far from all its relatives.
_MOST_TORN_FROM_ONE = 2
# In typical distances. No leaf of a sound tree of real data was seen to reach it.
_EXCESS_OF_A_TORN_LEAF = 0.75


class Stretch(NamedTuple):
    """The leaf whose path from `leaf` most exceeds twice their distance, and by how much.

    Distances that saturate fall short of their paths too, but hardly by half.
    """

    excess: float
    leaf: int
    partner: int


class Fit(NamedTuple):
    # The mean gap between a path and its distance, over the mean distance.
    mean_error: float
    typical_distance: float
    stretches: list[Stretch]

    @property
    def torn(self) -> int:
        """The sampled leaves that are far in the tree from a close relative."""
        least = _EXCESS_OF_A_TORN_LEAF * self.typical_distance
        by_partner = Counter(each.partner for each in self.stretches if each.excess > least)
        return sum(min(count, _MOST_TORN_FROM_ONE) for count in by_partner.values())

    @property
    def torn_share(self) -> float:
        return self.torn / len(self.stretches)

    @property
    def is_poor(self) -> bool:
        return self.torn >= _TORN_IN_A_POOR_FIT


def fit_of(paths: Paths, rows: DistanceSource) -> Fit:
    columns, pairs, stretches = spread_rows(rows.n, _SAMPLED_LEAVES), [], []
    for leaf, path, distance in _rows(paths, rows, columns):
        pairs.append((path[columns], distance[columns]))
        stretches.append(_stretch(leaf, path, distance))
    along, between = (np.concatenate(each) for each in zip(*pairs, strict=True))
    apart = np.sort(between[between > 0])
    typical = apart.item(len(apart) // 2) if len(apart) else math.inf
    error = math.fsum(abs(along - between).tolist()) / (math.fsum(apart.tolist()) or 1)
    return Fit(error, typical, stretches)


def stretches_of(paths: Paths, rows: DistanceSource, leaves: Array) -> list[Stretch]:
    return [_stretch(*each) for each in _rows(paths, rows, leaves)]


def _rows(paths: Paths, rows: DistanceSource, leaves: Array) -> Iterator[tuple[int, Array, Array]]:
    for start, stop in spans(0, len(leaves), LANES):
        some = leaves[start:stop]
        for leaf, distances in zip(some.tolist(), rows_of(rows, some), strict=True):
            yield leaf, paths.row(leaf), distances


def _stretch(leaf: int, paths: Array, distances: Array) -> Stretch:
    excess = paths - 2 * distances
    partner = int(excess.argmax())
    return Stretch(excess.item(partner), leaf, partner)
