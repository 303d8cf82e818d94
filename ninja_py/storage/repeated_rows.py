"""The matrix of all taxa, from the smaller one of their distinct sequences."""

import numpy as np

from ninja_py.arrays import Array
from ninja_py.compiled.jit import kernel
from ninja_py.storage.rows import MemoryRows, RowSource


class RepeatedRows(RowSource):
    """Entry (i, j) is entry `(original[i], original[j])` of `distinct`."""

    def __init__(self, distinct: RowSource, original: Array) -> None:
        self.n = len(original)
        self._distinct, self._original = distinct, original

    def read(self, first: int, out: Array) -> None:
        places = np.arange(len(out))
        self.gather(first + places, out, places)

    def gather(self, wanted: Array, out: Array, places: Array) -> None:
        distinct, sources = self._distinct, self._original[wanted].astype(np.int64)
        if isinstance(distinct, MemoryRows):
            rows = distinct.values
        else:
            needed = sources
            if len(sources) > 1:
                needed, sources = np.unique(sources, return_inverse=True)
            else:
                sources = np.zeros(1, np.int64)
            rows = np.empty((len(needed), distinct.n), np.float32)
            distinct.gather(needed, rows, np.arange(len(needed)))
        _spread(rows, sources, self._original, out, places)


@kernel
def _spread(rows: Array, sources: Array, original: Array, out: Array, places: Array) -> None:
    for k in range(len(sources)):
        source, target = rows[sources[k]], out[places[k]]
        for j in range(len(original)):
            target[j] = source[original[j]]
