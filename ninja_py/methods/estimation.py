"""Distances from the paths of a tree, for the pairs of a matrix that have none of their own."""

from typing import NamedTuple

import numpy as np

from ninja_py.arrays import Array
from ninja_py.compiled.jit import kernel, uint64
from ninja_py.matrices.source import DistanceSource
from ninja_py.trees.join_table import JoinTable


class Paths(NamedTuple):
    """The leaves in the order of a drawing. Two of them part at the least fork between them."""

    leaves: Array
    place_of: Array
    # By place: the leaf's depth, and that of the fork between it and the next.
    depths: Array
    forks: Array

    @classmethod
    def of(cls, table: JoinTable) -> "Paths":
        n, joins = table.leaves, table.children.tolist()
        measurable = JoinTable(table.children, np.nan_to_num(table.lengths))
        depths = measurable.with_negatives_shifted().rooted([]).depths()
        sizes, starts, forks = [1] * n, [0] * (2 * n - 1), np.zeros(n)
        for left, right in joins:
            sizes.append(sizes[left] + sizes[right])
        for node, (left, right) in reversed(list(enumerate(joins, n))):
            starts[left], starts[right] = starts[node], starts[node] + sizes[left]
            forks[starts[right] - 1] = depths[node]
        leaves = np.argsort(starts[:n])
        return cls(leaves, np.array(starts[:n]), depths[leaves], forks)

    def among(self, leaves: Array) -> Array:
        rows = np.full((len(leaves), len(self.leaves)), np.nan, np.float32)
        _fill_unknown(self, leaves, rows, np.arange(len(leaves)), 0.0)
        return rows[:, leaves]


class CompletedRows(DistanceSource):
    """A matrix with the paths of a tree for its NaNs.

    If pairs are unknown because they are past some `limit`, a path near that is raised to it.
    """

    def __init__(self, known: DistanceSource, paths: Paths, limit: float = 0.0) -> None:
        self.n, self.width, self._known = known.n, known.width, known
        self.on_disk, self.reads_columns_apart = known.on_disk, known.reads_columns_apart
        self._paths, self._limit = paths, limit

    def rows(self, wanted: Array, out: Array, places: Array) -> None:
        self._known.rows(wanted, out, places)
        _fill_unknown(self._paths, wanted.astype(np.int64), out, places, self._limit)


@kernel
def _fill_unknown(paths: Paths, wanted: Array, out: Array, places: Array, limit: float) -> None:
    for k in range(len(wanted)):
        row, own = out[places[k]], paths.place_of[wanted[k]]
        for step, stop in ((1, len(paths.leaves)), (-1, -1)):
            fork = depth = paths.depths[own]
            for place in range(own, stop, step):
                leaf = uint64(paths.leaves[uint64(place)])
                if leaf < len(row) and np.isnan(row[leaf]):
                    path = depth + paths.depths[uint64(place)] - 2 * fork
                    row[leaf] = max(path, limit) if 2 * path > limit else path
                fork = min(fork, paths.forks[place - (step < 0)])
