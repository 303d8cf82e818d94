"""The sums of the leaves' rows."""

import numpy as np

from ninja_py.arrays import Array
from ninja_py.compiled.jit import kernel
from ninja_py.compiled.simd import LANES, convert, lane_max, lane_sum, load, maximum
from ninja_py.errors import ChangedRows
from ninja_py.matrices.source import DistanceSource


class CheckedRows(DistanceSource):
    """Leaf rows from disk. The first pass fills in their `sums`, which then serve as checksums."""

    on_disk = True

    def __init__(self, stored: DistanceSource, sums: Array) -> None:
        self.n, self.width, self._stored, self._sums = stored.n, stored.width, stored, sums

    def rows(self, wanted: Array, out: Array, places: Array) -> None:
        self._stored.rows(wanted, out, places)
        total = np.empty(1)
        for leaf, place in zip(wanted.tolist(), places.tolist(), strict=True):
            add_up(out[place, None, : self.width], total)
            if total[0] != self._sums[leaf]:
                raise ChangedRows(
                    f"row {leaf + 1} of the matrix on disk is damaged, or was changed during "
                    "the job; delete the work directory and start again"
                )


@kernel
def add_up(rows: Array, sums: Array) -> float:
    """Sum each row in a fixed order; return the largest value."""
    largest = convert(0, np.float32)
    for i in range(len(rows)):
        row, total = rows[i], convert(0, np.float64)
        for k in range(0, len(row), LANES):
            values = load(row, k, 0)
            total += convert(values, np.float64)
            largest = maximum(values, largest)
        sums[i] = lane_sum(total)
    return lane_max(largest)
