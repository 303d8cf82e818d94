"""Making a stored matrix symmetric, tile by tile."""

import math
import threading
from collections.abc import Callable, Iterator

import numpy as np

from ninja_py.arrays import Array
from ninja_py.compiled.jit import kernel
from ninja_py.compiled.threads import ordered_map, run_all, spans
from ninja_py.matrices.stores import RowStore

# Three tiles of this side fit the processor's cache; on disk they are as large as memory allows.
CACHED_TILE = 384


class Asymmetric(Exception):
    def __init__(self, i: int, j: int, d_ij: float, d_ji: float) -> None:
        self.i, self.j, self.d_ij, self.d_ji = i, j, d_ij, d_ji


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
    store: RowStore, relative: float, absolute: float, side: int, threads: int, start: int = 0,
    filler: float = math.nan, suspect: float = 0, beside_suspect: float = math.inf,
) -> Iterator[int]:  # fmt: skip
    """Replace d_ij and d_ji by their mean, where they are within the tolerances of each other.

    Where one of them is NaN, or the `filler` for that, the other is taken. Where one is the
    `suspect`, which may stand for no value too, the other must be within `beside_suspect` of it.
    """

    def average(i: int, j: int, lower: Array, upper: Array, mirrored: Array) -> None:
        store.read_part(i, j, lower)
        store.read_part(j, i, upper)
        _transpose(upper, mirrored)
        row, column = _average(
            lower, mirrored, relative, absolute, np.float32(filler), float(suspect), beside_suspect
        )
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
def _transpose(source: Array, target: Array) -> None:
    height, width = np.uint64(source.shape[0]), np.uint64(source.shape[1])
    step = np.uint64(32)
    for top in range(np.uint64(0), height, step):
        for j in range(width):
            for i in range(top, min(top + step, height)):
                target[j, i] = source[i, j]


@kernel
def _average(
    one: Array, other: Array, relative: float, absolute: float, filler: np.float32,
    suspect: float, beside_suspect: float,
) -> tuple[int, int]:  # fmt: skip
    """Put the means in `one`; stop at the first pair that is too far apart, and return it."""
    for i in range(one.shape[0]):
        for j in range(one.shape[1]):
            a, b = np.float64(one[i, j]), np.float64(other[i, j])
            a, b = (b if a == filler or a != a else a), (a if b == filler or b != b else b)
            if abs(a - b) > relative * max(a, b) + absolute:
                return i, j
            if abs(a - b) > beside_suspect and (a == suspect or b == suspect):
                return i, j
            one[i, j] = 0.5 * (a + b)
    return -1, -1
