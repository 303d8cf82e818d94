"""The matrix of all taxa, from the smaller one of their distinct sequences."""

import numpy as np

from ninja_py.arrays import Array
from ninja_py.compiled.jit import kernel
from ninja_py.storage.rows import RowSource


class RepeatedRows(RowSource):
    """Entry (i, j) is entry `(original[i], original[j])` of `distinct`."""

    def __init__(self, distinct: RowSource, original: Array) -> None:
        self.n = len(original)
        self._distinct, self._original = distinct, original

    def read(self, first: int, out: Array) -> None:
        wanted = self._original[first : first + len(out)].tolist()
        scratch = np.empty((len(out), self._distinct.n), np.float32)
        done = 0
        while done < len(wanted):
            # Neighbouring rows are cheaper to get together.
            run = 1
            while done + run < len(wanted) and wanted[done + run] == wanted[done] + run:
                run += 1
            rows = self._distinct.block(wanted[done], scratch[:run])
            _spread(rows, self._original, out[done : done + run])
            done += run


@kernel
def _spread(rows: Array, original: Array, out: Array) -> None:
    for i in range(len(rows)):
        source, target = rows[i], out[i]
        for j in range(len(original)):
            target[j] = source[original[j]]
