"""Fast neighbor joining (Elias and Lagergren 2005): a heuristic, not an exact search.

Each cluster sees one partner, the best in its row when it is born. Only those pairs are joined.
"""

from collections.abc import Generator
from contextlib import closing

import numpy as np

from ninja_py.arrays import Array
from ninja_py.compiled.jit import kernel
from ninja_py.compiled.simd import LANES, convert, fma, lane_bits, load, load_whole
from ninja_py.methods.matrix import Matrix
from ninja_py.methods.search.base import Search, SearchSettings, better, delta_of
from ninja_py.storage.array_heap import ENTRY, put
from ninja_py.storage.rows import sweep
from ninja_py.storage.state_file import StateReader, StateWriter


class VisibleSearch(Search):
    def __init__(self, matrix: Matrix, settings: SearchSettings) -> None:
        super().__init__(matrix, settings)
        self._visible = np.zeros(self.clusters.n + 1, ENTRY)
        self._count = self._viewed = 0

    def prepare(self) -> Generator[int, None, None]:
        clusters = self.clusters
        if clusters.joins or clusters.n <= 3:
            return

        def look(first: int, rows: Array) -> None:
            _see(rows, first, clusters.t, clusters.scale, clusters.ids, self._visible[first:])

        with closing(sweep(self.matrix.leaves, look, self.settings.threads, self._count)) as blocks:
            for first, rows, _ in blocks:
                self._count = first + len(rows)
                yield self._count

    def best_pair(self) -> tuple[int, int]:
        clusters = self.clusters
        self._count, a, b = _best_visible(
            self._visible, self._count, clusters.t, clusters.columns, clusters.scale
        )
        self._viewed += self._count
        return a, b

    def joined(self, x: int, y: int, row: Array) -> None:
        clusters = self.clusters
        column = y if x == clusters.live else x
        free = self._visible[self._count :]
        _see(row[None, : clusters.live], column, clusters.t, clusters.scale, clusters.ids, free)
        self._count += 1

    def save(self, state: StateWriter) -> None:
        state.add("visible", self._visible[: self._count])

    def restore(self, state: StateReader) -> None:
        visible = state["visible"]
        self._count = len(visible)
        self._visible[: self._count] = visible

    def counts(self) -> dict[str, int]:
        return {"pairs_viewed": self._viewed}


@kernel
def _see(rows: Array, first: int, t: Array, scale: float, ids: Array, visible: Array) -> None:
    """Enter each row's best pair; the rows are those of the columns from `first` on."""
    for r in range(len(rows)):
        row, least, best = rows[r], np.inf, 0
        for k in range(0, len(row), LANES):
            d = convert(load(row, k, np.inf), np.float64)
            if lane_bits(fma(load_whole(t, k), -scale, d) < least):
                for j in range(k, min(k + LANES, len(row))):
                    value = fma(t[j], -scale, np.float64(row[j]))
                    if value < least and j != first + r:
                        least, best = value, j
        put(visible, r, row[best], row[best], ids[first + r], ids[best])


@kernel
def _best_visible(
    visible: Array, count: int, t: Array, columns: Array, scale: float
) -> tuple[int, int, int]:
    """Drop the pairs of retired clusters; return how many are left, and the best."""
    best, a, b, at = np.inf, 0, 0, 0
    while at < count:
        pair = visible[np.uint64(at)]
        x, y = columns[pair["i"]], columns[pair["j"]]
        if x | y < 0:
            count -= 1
            visible[at] = visible[count]
        else:
            best, a, b = better(
                delta_of(pair["d"], x, y, t, scale), pair["i"], pair["j"], best, a, b
            )
            at += 1
    return count, a, b
