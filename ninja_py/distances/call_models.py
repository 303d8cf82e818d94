"""The models of allele profiles and genotypes: the differences, their share, or both in one.

Of s sites, c are called in both samples and d of those differ: `count` is d, `p` and `ibs` are
d / c, and `scaled` is s d / c.
"""

from dataclasses import dataclass

import numpy as np

from ninja_py.arrays import Array
from ninja_py.compiled.jit import kernel
from ninja_py.compiled.simd import padded
from ninja_py.distances.site_blocks import SiteBlocks, rows_in_a_group
from ninja_py.matrices.capped import count_cap


@dataclass(frozen=True)
class CallModel:
    name: str
    counts_differences: bool
    is_scaled: bool = False
    # A pair that shares no site gets NaN, and not the cap.
    marks_unknown: bool = False

    def cap_for(self, most_differences: int) -> float:
        return count_cap(most_differences) if self.counts_differences or self.is_scaled else 1.0


COUNT, P, IBS = CallModel("count", True), CallModel("p", False), CallModel("ibs", False)
SCALED = CallModel("scaled", False, is_scaled=True)


class CallBlocks(SiteBlocks):
    """Tally 0 is the sites that both samples have, and tally 1 the differences times `unit`."""

    kinds, dtype = 2, np.int64

    def __init__(self, n: int, model: CallModel, most_differences: int, unit: int) -> None:
        self.n, self._model, self._unit = n, model, unit
        self._scale = float(most_differences if model.is_scaled else 1)
        self._cap = np.nan if model.marks_unknown else model.cap_for(most_differences)

    def distances(self, wanted: Array, width: int, sums: Array, out: Array) -> None:
        counts = self._model.counts_differences
        _distances(sums, wanted, width, counts, self._scale, float(self._unit), self._cap, out)


def group_bytes(n: int) -> int:
    """The sums and distances that a thread holds while it computes rows of n samples."""
    blocks_row = CallBlocks.kinds * np.dtype(CallBlocks.dtype).itemsize * padded(n)
    return rows_in_a_group(blocks_row) * (blocks_row + 4 * n)


@kernel
def _distances(
    sums: Array, wanted: Array, width: int, counts: bool, scale: float, unit: float, cap: float,
    out: Array,
) -> None:  # fmt: skip
    for r in range(len(wanted)):
        for j in range(width):
            compared = sums[r, 0, j]
            d = scale * sums[r, 1, j] / (unit if counts else unit * compared)
            out[r, j] = d if compared else cap
        if wanted[r] < width:
            out[r, wanted[r]] = 0
