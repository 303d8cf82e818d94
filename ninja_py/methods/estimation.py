"""Distances from the paths of a tree, for the pairs of a matrix that have none of their own."""

from typing import NamedTuple

import numpy as np

from ninja_py.arrays import Array
from ninja_py.compiled.jit import kernel, uint64
from ninja_py.matrices.source import DistanceSource
from ninja_py.trees.join_table import JoinTable

# An estimate's share of its path, by the number of edges. Only their own distance can show that
# two taxa are a pair, so without it a tree has them near but apart, and would keep them so.
_SHARES_OF_PATHS = np.array([1, 1, 1, 0.78, 0.88, 0.95, 1])


class Paths(NamedTuple):
    """The leaves in the order of a drawing. Two of them part at the latest join between them."""

    leaves: Array
    place_of: Array
    # By place, the node at which that leaf and the next part.
    forks: Array
    # By node, its path from the root, and the edges in that.
    depths: Array
    levels: Array

    @classmethod
    def of(cls, table: JoinTable) -> "Paths":
        n, joins = table.leaves, table.children.tolist()
        sizes, starts, forks = [1] * n, [0] * (2 * n - 1), np.zeros(n, np.int64)
        for left, right in joins:
            sizes.append(sizes[left] + sizes[right])
        for node, (left, right) in reversed(list(enumerate(joins, n))):
            starts[left], starts[right] = starts[node], starts[node] + sizes[left]
            forks[starts[right] - 1] = node
        depths, levels = (
            JoinTable(table.children, lengths).rooted([]).depths()
            for lengths in (table.measurable_lengths(), np.ones_like(table.lengths))
        )
        place_of = np.array(starts[:n])
        return cls(np.argsort(place_of), place_of, forks, depths, levels.astype(np.int64))

    def row(self, leaf: int) -> Array:
        place = self.place_of[leaf]
        before = np.maximum.accumulate(self.forks[:place][::-1])[::-1]
        forks = np.concatenate([before, [leaf], np.maximum.accumulate(self.forks[place:-1])])
        paths: Array = self.depths[leaf] + self.depths[self.leaves] - 2 * self.depths[forks]
        return paths[self.place_of]

    def among(self, leaves: Array) -> Array:
        return np.array([self.row(leaf)[leaves] for leaf in leaves], np.float32)


class CompletedRows(DistanceSource):
    """A matrix with estimates for its NaNs."""

    def __init__(self, known: DistanceSource, paths: Paths) -> None:
        self.n, self.width, self._known, self._paths = known.n, known.width, known, paths
        self.on_disk = known.on_disk

    def rows(self, wanted: Array, out: Array, places: Array) -> None:
        self._known.rows(wanted, out, places)
        _fill_unknown(self._paths, _SHARES_OF_PATHS, wanted.astype(np.int64), out, places)


@kernel
def _fill_unknown(paths: Paths, shares: Array, wanted: Array, out: Array, places: Array) -> None:
    depths, levels = paths.depths, paths.levels
    for k, own in enumerate(wanted):
        row = out[places[k]]
        for step, stop in ((1, len(paths.leaves)), (-1, -1)):
            fork = own
            for place in range(paths.place_of[own], stop, step):
                leaf = uint64(paths.leaves[uint64(place)])
                if leaf < len(row) and np.isnan(row[leaf]):
                    edges = levels[own] + levels[leaf] - 2 * levels[fork]
                    share = shares[min(edges, len(shares) - 1)]
                    row[leaf] = share * (depths[own] + depths[leaf] - 2 * depths[fork])
                fork = max(fork, paths.forks[place - (step < 0)])
