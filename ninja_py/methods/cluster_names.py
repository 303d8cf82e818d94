"""Clusters that keep their names from week to week."""

import itertools
from collections import Counter
from dataclasses import dataclass

from ninja_py.arrays import Array


@dataclass(frozen=True)
class ClusterNames:
    """By cluster: its name, and the earlier clusters that it has members of, the most first."""

    names: list[str]
    parts: list[list[str]]
    # No cluster has ever had this number, or a higher one.
    unused: int

    def merges(self) -> dict[str, list[str]]:
        return {name: old for name, old in zip(self.names, self.parts, strict=True) if old[1:]}

    def splits(self) -> dict[str, list[str]]:
        pieces: dict[str, list[str]] = {}
        for name, parts in zip(self.names, self.parts, strict=True):
            for part in parts:
                pieces.setdefault(part, []).append(name)
        return {old: names for old, names in pieces.items() if names[1:]}


def named_after(clusters: Array, earlier: list[str], unused: int) -> ClusterNames:
    """Taxon i is in cluster `clusters[i]`, and was in `earlier[i]`, unless that is blank.

    A name goes to the cluster that has most of its members, unless that has a larger part. Between
    equal parts the lower number wins, as the older. The other clusters get `unused` numbers.
    """
    count = int(clusters.max()) + 1
    overlaps = Counter(both for both in zip(earlier, clusters.tolist(), strict=True) if both[0])
    names, taken = [""] * count, set()
    parts: list[list[str]] = [[] for _ in range(count)]
    for old, cluster in sorted(overlaps, key=lambda both: (-overlaps[both], len(both[0]), both)):
        parts[cluster].append(old)
        if not names[cluster] and old not in taken:
            names[cluster] = old
            taken.add(old)
    numbers = itertools.count(unused)
    return ClusterNames([name or str(next(numbers)) for name in names], parts, next(numbers))
