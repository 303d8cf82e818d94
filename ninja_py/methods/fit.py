"""How well a tree's paths fit the distances, in the rows of a sample of its leaves."""

import math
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
# Of the leaves. A few strays are no fault of the tree's trunk.
_SHARE_OF_A_POOR_FIT = 0.04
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
    def torn_share(self) -> float:
        """Of the leaves: those that are far in the tree from a close relative."""
        least = _EXCESS_OF_A_TORN_LEAF * self.typical_distance
        return sum(each.excess > least for each in self.stretches) / len(self.stretches)

    @property
    def is_poor(self) -> bool:
        return self.torn_share >= _SHARE_OF_A_POOR_FIT


def fit_of(paths: Paths, rows: DistanceSource) -> Fit:
    sample, errors, totals, medians, stretches = spread_rows(rows.n, _SAMPLED_LEAVES), [], [], [], []
    # The sums take a sample of the columns too.
    columns = spread_rows(rows.n, 4 * _SAMPLED_LEAVES)
    for leaf, path, distance in _rows(paths, rows, sample):
        errors.append(math.fsum(abs(path[columns] - distance[columns])))
        totals.append(math.fsum(distance[columns]))
        medians += [np.median(apart)] if len(apart := distance[columns][distance[columns] > 0]) else []
        stretches.append(_stretch(leaf, path, distance))
    typical = float(np.median(medians)) if medians else math.inf
    return Fit(math.fsum(errors) / (math.fsum(totals) or 1), typical, stretches)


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
