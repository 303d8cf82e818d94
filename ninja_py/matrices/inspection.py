"""Checking in one pass, with no transposing, that a matrix is clean and symmetric."""

from collections.abc import Callable
from dataclasses import dataclass, replace

import numpy as np

from ninja_py.arrays import Array
from ninja_py.compiled.jit import kernel, uint64
from ninja_py.compiled.simd import LANES, convert, lane_max, lane_sum, load, maximum
from ninja_py.matrices.passes import sweep
from ninja_py.matrices.scale import spread_rows
from ninja_py.matrices.source import DistanceSource, rows_of
from ninja_py.matrices.unknown import UNKNOWN_BITS
from ninja_py.sizes import MAX_DISTANCE

_WORD = 1 << 64
_SAMPLE_ROWS = 32
# As bits, NaN and all negative values lie above this too.
_HIGHEST_BITS = int(np.float32(MAX_DISTANCE).view(np.uint32))


@dataclass(frozen=True)
class Inspection:
    # No NaN, negative or huge value, and a zero diagonal.
    is_clean: bool
    is_symmetric: bool
    row_maxima: Array
    digest: str

    @property
    def is_sound(self) -> bool:
        """As a store of ours is: symmetric, and clean but for unknown pairs."""
        bits = self.row_maxima.view(np.uint32)
        return self.is_symmetric and bool(((bits <= _HIGHEST_BITS) | (bits == UNKNOWN_BITS)).all())

    @property
    def largest(self) -> float:
        """NaN if a pair is unknown."""
        return float(self.row_maxima.max())


class Inspector:
    """Looks at each row once, in any order and on any thread.

    For the matrix B of the values' bits and fixed pseudo-random vectors x and y, x'By = y'Bx
    modulo 2^64 if B is symmetric, and otherwise with a chance of about 2^-31 (Freivalds).
    """

    def __init__(self, n: int) -> None:
        random = np.random.RandomState(1)
        self._vectors = random.randint(0, 1 << 32, (2, n), np.uint32) | np.uint32(1)
        self._parts: list[tuple[int, int]] = []
        self._highest = np.zeros(n, np.uint32)

    def look(self, first: int, rows: Array) -> bool:
        """Whether these rows are clean."""
        x, y = self._vectors
        self._parts.append(_project(rows.view(np.uint32), first, x, y, self._highest))
        return bool(self._highest[first : first + len(rows)].max() <= _HIGHEST_BITS)

    def result(self) -> Inspection:
        forward, backward = zip(*self._parts, strict=True)
        is_clean = bool(self._highest.max() <= _HIGHEST_BITS)
        digest = f"values-{self._vectors.shape[1]}-{sum(forward) % _WORD:016x}"
        is_symmetric = (sum(forward) - sum(backward)) % _WORD == 0
        return Inspection(is_clean, is_symmetric, self._highest.view(np.float32), digest)


def are_clean(rows: Array) -> bool:
    """Whether they hold no NaN, and no negative or huge value."""
    return bool(rows.view(np.uint32).max() <= _HIGHEST_BITS)


def inspect(source: DistanceSource, threads: int, on_progress: Callable[[int], None]) -> Inspection:
    inspector = Inspector(source.n)
    for first, rows, _ in sweep(source, inspector.look, threads):
        on_progress(first + len(rows))
    return inspector.result()


def inspect_some(source: DistanceSource, taxa: Array, pause: Callable[[], None]) -> Inspection:
    """As far as the rows of these taxa show, and those of a sample."""
    inspector, sample = Inspector(source.n), spread_rows(source.n, _SAMPLE_ROWS)
    across, is_symmetric = rows_of(source, sample), True
    for taxon in np.union1d(taxa, sample).tolist():
        pause()
        inspector.look(taxon, row := rows_of(source, [taxon]))
        is_symmetric &= np.array_equal(row[0, sample], across[:, taxon])
    return replace(inspector.result(), is_symmetric=is_symmetric)


@kernel
def _project(bits: Array, first: int, x: Array, y: Array, row_highest: Array) -> tuple[int, int]:
    """These rows' parts of x'By and y'Bx.

    Each row's highest bits go to `row_highest`: all set for a bad diagonal.
    """
    xy = yx = uint64(0)
    for i in range(len(bits)):
        row, highest = bits[i], convert(0, np.uint32)
        by_x = by_y = convert(0, np.uint64)
        for k in range(0, len(row), LANES):
            values = load(row, k, 0)
            highest = maximum(values, highest)
            by_x += convert(values, np.uint64) * convert(load(x, k, 0), np.uint64)
            by_y += convert(values, np.uint64) * convert(load(y, k, 0), np.uint64)
        xy += np.uint64(x[first + i]) * lane_sum(by_y)
        yx += np.uint64(y[first + i]) * lane_sum(by_x)
        row_highest[first + i] = lane_max(highest)
        if row[first + i]:
            row_highest[first + i] = 0xFFFFFFFF
    return xy, yx
