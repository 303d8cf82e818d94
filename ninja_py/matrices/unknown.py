"""Pairs that have no distance. Their value is NaN, always with the same bits."""

from collections.abc import Callable

import numpy as np

from ninja_py.arrays import Array
from ninja_py.matrices.passes import sweep
from ninja_py.matrices.source import DistanceSource

UNKNOWN_BITS = int(np.float32(np.nan).view(np.uint32))


def count_unknown(
    rows: DistanceSource, threads: int, on_progress: Callable[[int], None]
) -> tuple[Array, Array]:
    """For each row its unknown pairs, and the largest of the others."""
    counts, maxima = np.zeros(rows.n, np.int64), np.zeros(rows.n, np.float32)

    def count(first: int, block: Array) -> None:
        counts[first : first + len(block)] = [np.count_nonzero(np.isnan(row)) for row in block]
        maxima[first : first + len(block)] = np.fmax.reduce(block, axis=1)

    for first, block, _ in sweep(rows, count, threads):
        on_progress(first + len(block))
    return counts, maxima
