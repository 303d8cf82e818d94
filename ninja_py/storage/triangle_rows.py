"""A symmetric matrix in memory, of which only the lower triangle is kept.

It is cut into blocks of 4 x 4, each one cache line. So the half of a row that is stored as a
column costs no more lines than the other half.
"""

import numpy as np

from ninja_py.arrays import Array, aligned_zeros
from ninja_py.compiled.jit import inline, kernel, uint64
from ninja_py.compiled.simd import padded, prefetch
from ninja_py.storage.rows import WritableRows

_SIDE = 4
_BLOCK = _SIDE * _SIDE
# Neighbouring rows share blocks, so they take turns at this many while those are in the cache.
_BLOCKS_AT_ONCE = 256
_BLOCKS_AHEAD = 24


class TriangleRows(WritableRows):
    """Writing takes what lies left of the diagonal, or right of it; the diagonal stays 0."""

    reads_columns_apart = True

    def __init__(self, n: int, from_upper: bool = False) -> None:
        self.n, self._from_upper = n, from_upper
        side = -(-n // _SIDE)
        self.values = aligned_zeros(side * (side + 1) // 2 * _BLOCK, np.float32)

    def read(self, first: int, out: Array) -> None:
        places = np.arange(len(out))
        _read(self.values, self.n, first + places, out, places, _BLOCKS_AT_ONCE)

    def gather(self, wanted: Array, out: Array, places: Array) -> None:
        _read(self.values, self.n, wanted, out, places, self.n)

    def padded_rows(self, wanted: Array, width: int) -> Array:
        rows = np.empty((len(wanted), padded(width)), np.float32)
        step = self.n if width == self.n else _BLOCKS_AT_ONCE
        _read(self.values, width, wanted, rows, np.arange(len(wanted)), step)
        return rows

    def among(self, leaves: Array) -> Array:
        square = np.zeros((len(leaves),) * 2, np.float32)
        _read_square(self.values, leaves, square)
        return square

    def write_part(self, first: int, column: int, values: Array) -> None:
        _write(self.values, first, column, values, self._from_upper)


@inline
def _block(row: int, column: int) -> int:
    return ((row * (row + 1) >> 1) + column) * _BLOCK


@inline
def _place(i: int, j: int) -> int:
    row, column = max(i, j), min(i, j)
    return uint64(_block(row >> 2, column >> 2) + (row & 3) * _SIDE + (column & 3))


@kernel
def _read(values: Array, n: int, wanted: Array, out: Array, places: Array, step: int) -> None:
    whole = n // _SIDE
    for first in range(0, whole, step):
        last = min(first + step, whole)
        for k in range(len(wanted)):
            row, own, within = out[places[k]], wanted[k] >> 2, wanted[k] & 3
            for other in range(first, min(last, own)):
                at = _block(own, other) + within * _SIDE
                prefetch(values, at + 2 * _BLOCKS_AHEAD * _BLOCK)
                for j in range(_SIDE):
                    row[uint64(other * _SIDE + j)] = values[uint64(at + j)]
            for other in range(max(first, own + 1), last):
                at = _block(other, own) + within
                prefetch(values, _block(other + _BLOCKS_AHEAD, own))
                for j in range(_SIDE):
                    row[uint64(other * _SIDE + j)] = values[uint64(at + j * _SIDE)]
    for k in range(len(wanted)):
        i = wanted[k]
        for start in (i - (i & 3), whole * _SIDE):
            for j in range(start, min(start + _SIDE, n)):
                out[places[k], j] = values[_place(i, j)]


@kernel
def _read_square(values: Array, leaves: Array, out: Array) -> None:
    for a in range(len(leaves)):
        for b in range(a):
            out[a, b] = out[b, a] = values[_place(leaves[a], leaves[b])]


@kernel
def _write(values: Array, first: int, column: int, rows: Array, from_upper: bool) -> None:
    for i in range(first, first + len(rows)):
        row, start, stop = rows[i - first], column, column + rows.shape[1]
        if from_upper:
            start = max(start, i + 1)
        else:
            stop = min(stop, i)
        if start == 0:
            start, at = stop - (stop & 3), _place(i, 0)
            for other in range(stop >> 2):
                prefetch(values, at + uint64((other + 2 * _BLOCKS_AHEAD) * _BLOCK))
                for j in range(_SIDE):
                    values[at + uint64(other * _BLOCK + j)] = row[uint64(other * _SIDE + j)]
        for j in range(start, stop):
            values[_place(i, j)] = row[j - column]
