"""Sixteen rows of a matrix side by side, one in each lane of a vector.

A *cell* is one such vector: the values that the 16 rows have in one column.
"""

import threading
from collections.abc import Callable

import numpy as np

from ninja_py.arrays import Array, aligned_zeros
from ninja_py.compiled.jit import kernel, uint64
from ninja_py.compiled.simd import LANES, lane_bits, load, load_whole, padded, popcount, prefetch
from ninja_py.compiled.streaming import can_store_to_memory, finish_stores
from ninja_py.compiled.threads import spans
from ninja_py.compiled.transposing import transpose, transpose_to_memory

# `fill(start, stop, cells)` writes the cells of these columns, and up to 15 more of no meaning.
# The first call starts at 0, and each later one at a whole vector where the last one stopped.
FillCells = Callable[[int, int, Array], None]

# Of the vectors in a square of 16 x 16.
LANE_STARTS = LANES * np.arange(LANES)
# Fewer are quicker to pick out value by value.
_FEWEST_ROWS_TO_TRANSPOSE = 4


def cells_from_rows(wanted: Array, read: Callable[[Array], Array]) -> FillCells:
    """For a source of plain rows. `read` returns the rows it is given, padded to whole vectors."""
    distinct, row_of_lane = np.unique(wanted.astype(np.int64), return_inverse=True)
    rows = read(distinct)
    flat, row_starts = rows.reshape(-1), row_of_lane * rows.shape[1]
    return lambda start, stop, cells: _into_lanes(flat, row_starts, start, stop, cells)


@kernel
def _into_lanes(rows: Array, row_starts: Array, start: int, stop: int, cells: Array) -> None:
    for j in range(start, stop, LANES):
        transpose(rows, row_starts, j, cells, LANE_STARTS, (j - start) * LANES)


def rows_from_cells(
    cells_of: Callable[[Array, int], FillCells], wanted: Array, columns: Array, needed: int,
    out: Array, places: Array, scratch: threading.local,
) -> None:  # fmt: skip
    """For a source of cells: these `columns`, all below `needed`, of the `wanted` rows."""
    if len(getattr(scratch, "cells", ())) < LANES * padded(needed):
        scratch.cells = aligned_zeros(LANES * padded(needed), np.float32)
    cell_starts = LANES * columns
    for first, last in spans(0, len(wanted), LANES):
        lanes = np.minimum(np.arange(first, first + LANES), last - 1)
        cells_of(wanted[lanes], needed)(0, needed, scratch.cells)
        out_of_lanes(scratch.cells, cell_starts, out.reshape(-1), places[lanes] * out.shape[1])


@kernel
def out_of_lanes(cells: Array, cell_starts: Array, out: Array, row_starts: Array) -> None:
    """`out[row_starts[lane] + j] = cells[cell_starts[j] + lane]`.

    Lanes that share a row must be neighbours, and the last of them stands.
    """
    is_aligned, width = can_store_to_memory(out, row_starts), len(cell_starts)
    is_last = lane_bits(load_whole(row_starts, 0) != load(row_starts, 1, -1))
    whole = width - width % LANES if popcount(is_last) >= _FEWEST_ROWS_TO_TRANSPOSE else 0
    for first in range(0, whole, LANES):
        for coming in range(first + 2 * LANES, min(first + 3 * LANES, width)):
            prefetch(cells, cell_starts[uint64(coming)])
        if is_aligned:
            transpose_to_memory(cells, cell_starts[first:], 0, out, row_starts, first)
        else:
            transpose(cells, cell_starts[first:], 0, out, row_starts, first)
    finish_stores()
    for lane in range(LANES):
        row, own = out[row_starts[lane] :], cells[lane:]
        for j in range(whole, width if is_last >> lane & 1 else 0):
            row[uint64(j)] = own[uint64(cell_starts[uint64(j)])]
