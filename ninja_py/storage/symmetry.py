"""Making a stored matrix symmetric, tile by tile, and checking cheaply that it is."""

import threading
from collections.abc import Callable, Iterator
from dataclasses import dataclass

import numpy as np

from ninja_py.arrays import Array
from ninja_py.compiled.jit import kernel, uint64
from ninja_py.compiled.simd import LANES, convert, lane_max, lane_sum, load, maximum
from ninja_py.compiled.threads import ordered_map, run_all, spans
from ninja_py.sizes import MAX_DISTANCE
from ninja_py.storage.rows import RowSource, RowStore, sweep

# Three tiles of this side fit the processor's cache; on disk they are as large as memory allows.
CACHED_TILE = 384
_WORD = 1 << 64
# As bits, NaN and all negative values lie above this too.
_HIGHEST_BITS = int(np.float32(MAX_DISTANCE).view(np.uint32))


@dataclass(frozen=True)
class Inspection:
    # No NaN, negative or huge value, and a zero diagonal.
    is_clean: bool
    is_symmetric: bool
    largest: float
    digest: str


class Asymmetric(Exception):
    def __init__(self, i: int, j: int, d_ij: float, d_ji: float) -> None:
        self.i, self.j, self.d_ij, self.d_ji = i, j, d_ij, d_ji


class Unfit(Exception):
    """The rows are not those of a clean, symmetric matrix."""


class _Inspector:
    """Looks at each row once, in any order and on any thread, with no transposing.

    For the matrix B of the values' bits and fixed pseudo-random vectors x and y, x'By = y'Bx
    modulo 2^64 if B is symmetric, and otherwise with a chance of about 2^-31 (Freivalds).
    """

    def __init__(self, n: int) -> None:
        self._vectors = np.random.RandomState(1).randint(0, 1 << 32, (2, n), np.uint32) | np.uint32(
            1
        )
        self._parts: list[tuple[int, int, int]] = []

    def look(self, first: int, rows: Array) -> bool:
        """Whether these rows are clean."""
        self._parts.append(part := _project(rows.view(np.uint32), first, *self._vectors))
        return part[2] <= _HIGHEST_BITS

    def result(self) -> Inspection:
        forward, backward, bits = zip(*self._parts, strict=True)
        largest = float(np.uint32(max(bits)).view(np.float32))
        digest = f"values-{self._vectors.shape[1]}-{sum(forward) % _WORD:016x}"
        is_symmetric = (sum(forward) - sum(backward)) % _WORD == 0
        return Inspection(max(bits) <= _HIGHEST_BITS, is_symmetric, largest, digest)


def inspect(source: RowSource, threads: int, on_progress: Callable[[int], None]) -> Inspection:
    inspector = _Inspector(source.n)
    for first, rows, _ in sweep(source, inspector.look, threads):
        on_progress(first + len(rows))
    return inspector.result()


class InspectedRows(RowSource):
    """Rows that are inspected during their first sweep, which saves a pass over them.

    No bad value gets out: reading one raises `Unfit`. Call `digest` after that sweep.
    """

    def __init__(self, source: RowSource) -> None:
        self.n, self.on_disk, self._source = source.n, source.on_disk, source
        self._inspector: _Inspector | None = _Inspector(source.n)

    def read(self, first: int, out: Array) -> None:
        self._source.read(first, out)
        if self._inspector and out.view(np.uint32).max() > _HIGHEST_BITS:
            raise Unfit

    def block(self, first: int, scratch: Array) -> Array:
        rows = self._source.block(first, scratch)
        if self._inspector and not self._inspector.look(first, rows):
            raise Unfit
        return rows

    def digest(self) -> str:
        assert self._inspector is not None
        found, self._inspector = self._inspector.result(), None
        if not found.is_symmetric:
            raise Unfit
        return found.digest


def tile_side(memory: int, threads: int) -> int:
    return max(int((memory / (12 * threads)) ** 0.5), 16)


def mirror(
    store: RowStore, from_upper: bool, side: int, threads: int, start: int = 0
) -> Iterator[int]:
    """Copy one triangle over the other and zero the diagonal; yield the rows done so far."""

    def copy(i: int, j: int, lower: Array, upper: Array, spare: Array) -> None:
        if from_upper:
            i, j, lower, upper = j, i, upper, lower
        store.read_part(i, j, lower)
        _transpose(lower, upper)
        if i == j:
            given = np.tri(len(lower), k=-1, dtype=bool)
            np.copyto(upper, lower, where=given.T if from_upper else given)
            np.fill_diagonal(upper, 0)
        store.write_part(j, i, upper)

    return _each_tile_pair(store, copy, side, threads, start)


def reconcile(
    store: RowStore, relative: float, absolute: float, side: int, threads: int, start: int = 0
) -> Iterator[int]:
    """Replace d_ij and d_ji by their mean, where they are within the tolerances of each other."""

    def average(i: int, j: int, lower: Array, upper: Array, mirrored: Array) -> None:
        store.read_part(i, j, lower)
        store.read_part(j, i, upper)
        _transpose(upper, mirrored)
        row, column = _average(lower, mirrored, relative, absolute)
        if row >= 0:
            raise Asymmetric(i + row, j + column, lower[row, column], mirrored[row, column])
        _transpose(lower, upper)
        store.write_part(i, j, lower)
        store.write_part(j, i, upper)

    return _each_tile_pair(store, average, side, threads, start)


def _each_tile_pair(
    store: RowStore, work: Callable[[int, int, Array, Array, Array], None], side: int,
    threads: int, start: int,
) -> Iterator[int]:  # fmt: skip
    """Call `work` with each tile on or below the diagonal, and buffers for it and its mirror."""
    side = min(side, store.n)
    local = threading.local()

    def visit(tile: tuple[int, int, int, int]) -> None:
        top, bottom, left, right = tile
        if not hasattr(local, "buffers"):
            local.buffers = [np.empty(side * side, np.float32) for _ in range(3)]
        height, width = bottom - top, right - left
        lower, upper, spare = (buffer[: height * width] for buffer in local.buffers)
        shape = (height, width)
        work(top, left, lower.reshape(shape), upper.reshape(width, height), spare.reshape(shape))

    def visit_band(band: tuple[int, int], threads: int = 1) -> int:
        columns = [*spans(0, band[0], side), band]
        run_all(visit, (band + span for span in columns), threads)
        return band[1]

    bands = spans(start, store.n, side)
    if store.on_disk:
        return (visit_band(band, threads) for band in bands)
    return ordered_map(visit_band, bands, threads)


@kernel
def _project(bits: Array, first: int, x: Array, y: Array) -> tuple[int, int, int]:
    """These rows' parts of x'By and y'Bx, and their highest bits: all set for a bad diagonal."""
    xy = yx = uint64(0)
    highest = convert(0, np.uint32)
    for i in range(len(bits)):
        row = bits[i]
        by_x = by_y = convert(0, np.uint64)
        for k in range(0, len(row), LANES):
            values = load(row, k, 0)
            highest = maximum(values, highest)
            by_x += convert(values, np.uint64) * convert(load(x, k, 0), np.uint64)
            by_y += convert(values, np.uint64) * convert(load(y, k, 0), np.uint64)
        xy += np.uint64(x[first + i]) * lane_sum(by_y)
        yx += np.uint64(y[first + i]) * lane_sum(by_x)
        if row[first + i]:
            highest = convert(0xFFFFFFFF, np.uint32)
    return xy, yx, lane_max(highest)


@kernel
def _transpose(source: Array, target: Array) -> None:
    height, width = np.uint64(source.shape[0]), np.uint64(source.shape[1])
    step = np.uint64(32)
    for top in range(np.uint64(0), height, step):
        for j in range(width):
            for i in range(top, min(top + step, height)):
                target[j, i] = source[i, j]


@kernel
def _average(one: Array, other: Array, relative: float, absolute: float) -> tuple[int, int]:
    """Put the means in `one`; stop at the first pair that is too far apart, and return it."""
    for i in range(one.shape[0]):
        for j in range(one.shape[1]):
            a, b = np.float64(one[i, j]), np.float64(other[i, j])
            if abs(a - b) > relative * max(a, b) + absolute:
                return i, j
            one[i, j] = 0.5 * (a + b)
    return -1, -1
