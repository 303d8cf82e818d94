"""The loops that turn a packed alignment into rows of tallies, and tallies into distances.

They are made for one model at a time, so that a run compiles only what it uses.
"""

import functools
import threading
from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from ninja_py.arrays import Array, aligned_zeros
from ninja_py.compiled.jit import inline, kernel
from ninja_py.compiled.simd import (
    LANES,
    WIDE_LANES,
    load_whole,
    load_wide,
    store,
    store_whole,
)
from ninja_py.distances.sequences.models import Model, Parameters, bounded
from ninja_py.distances.sequences.packing import CODE_BITS, CODE_MASK, Packed, SparseColumns
from ninja_py.distances.sequences.tallies import Tallies
from ninja_py.sizes import KIB

# A tile of sequences stays in the processor's cache while a block of rows passes over it.
_TILE_BYTES = 384 * KIB
# Not a power of two, or the tallies of one pair would compete for one set of the cache.
_WIDEST_TILE = 2112


class WantedRows(NamedTuple):
    """The first `width` distances of sequence `sequences[r]` go to `out[places[r]]`."""

    sequences: Array
    width: int
    out: Array
    places: Array


class TileScratch(NamedTuple):
    """What one call of a kernel works in."""

    # The tallies of one sequence against one tile.
    tallies: Array
    # For each sparse entry of the wanted sequences, how far its column's list has been followed.
    cursors: Array


class Scratches:
    """Hands out scratch for one packed alignment. Each thread keeps its tallies between calls."""

    def __init__(self, packed: Packed) -> None:
        dense, sparse = packed
        group_bytes = max(dense.planes[0].nbytes + dense.letters[0].nbytes, 1)
        tile = min(max(_TILE_BYTES // (4 * group_bytes), 1) * WIDE_LANES, _WIDEST_TILE)
        self._shape, self._dtype = (len(sparse.own), tile), sparse.own.dtype
        self._entries = np.diff(sparse.sequence_starts)
        self._local = threading.local()

    def for_rows(self, sequences: Array) -> TileScratch:
        if not hasattr(self._local, "tallies"):
            self._local.tallies = aligned_zeros(self._shape, self._dtype)
        return TileScratch(self._local.tallies, np.empty(self._entries[sequences].sum(), np.int64))


@functools.cache
def row_kernel(model: Model) -> Callable[[Packed, Parameters, WantedRows, TileScratch], None]:
    """Computes the wanted rows."""
    tally_tile, write_distances = _tile_tallier(model.tallies), _distance_writer(model)

    def compute_rows(
        packed: Packed, parameters: Parameters, wanted: WantedRows, scratch: TileScratch
    ) -> None:
        tile = scratch.tallies.shape[1]
        for start in range(0, wanted.width, tile):
            size, cursor = min(tile, wanted.width - start), 0
            for r, i in enumerate(wanted.sequences):
                cursor = tally_tile(packed, i, start, size, scratch, cursor)
                write_distances(scratch.tallies, parameters, wanted, r, start, size)

    return named_kernel(compute_rows, model)


@functools.cache
def summing_kernel(model: Model) -> Callable[[Packed, Array, int, Array, TileScratch], None]:
    """Adds to `sums[r, k, j]` tally k of the sequences `sequences[r]` and j, for j < `width`."""
    tally_tile = _tile_tallier(model.tallies)

    def add_tallies(
        packed: Packed, sequences: Array, width: int, sums: Array, scratch: TileScratch
    ) -> None:
        kinds, tile = scratch.tallies.shape
        for start in range(0, width, tile):
            size, cursor = min(tile, width - start), 0
            for r, i in enumerate(sequences):
                cursor = tally_tile(packed, i, start, size, scratch, cursor)
                for k in range(kinds):
                    total, tally = sums[r, k][start:], scratch.tallies[k]
                    for j in range(0, size, LANES):
                        store_whole(total, j, load_whole(total, j) + load_whole(tally, j))

    return named_kernel(add_tallies, model)


@functools.cache
def finishing_kernel(model: Model) -> Callable[[Array, Parameters, WantedRows], None]:
    """Makes the wanted rows from such sums."""
    write_distances = _distance_writer(model)

    def finish_rows(sums: Array, parameters: Parameters, wanted: WantedRows) -> None:
        for r in range(len(wanted.sequences)):
            write_distances(sums[r], parameters, wanted, r, 0, wanted.width)

    return named_kernel(finish_rows, model)


def named_kernel(function: Callable[..., None], model: Model) -> Callable[..., None]:
    function.__qualname__ = f"{function.__name__}_{model.name}_{model.tallies.alphabet.name}"
    return kernel(function)


def _tile_tallier(tallies: Tallies) -> Callable[..., int]:
    count_dense, kinds = tallies.count, len(tallies.weights)

    def tally_tile(
        packed: Packed, i: int, start: int, size: int, scratch: TileScratch, cursor: int
    ) -> int:
        """Tally sequence i against `size` others from `start`. Tiles must come in order.

        Its cursors begin at `scratch.cursors[cursor]`; returns where the next sequence's do.
        """
        sparse, tallies, cursors = packed.sparse, scratch.tallies, scratch.cursors
        for k in range(kinds):
            theirs, mine = sparse.own[k][start:], sparse.own[k, i] + sparse.baseline[k]
            for j in range(0, size, LANES):
                store_whole(tallies[k], j, load_whole(theirs, j) + mine)
        for entry in sparse.by_sequence[sparse.sequence_starts[i] : sparse.sequence_starts[i + 1]]:
            resume = cursors[cursor] if start else sparse.column_starts[entry >> CODE_BITS]
            cursors[cursor] = _correct(sparse, entry, resume, start, size, tallies, kinds)
            cursor += 1
        count_dense(packed.dense, i, start, size, tallies)
        return cursor

    return inline(tally_tile)


@inline
def _correct(
    sparse: SparseColumns, entry: int, cursor: int, start: int, size: int, tallies: Array,
    kinds: int,
) -> int:  # fmt: skip
    """Mend the tile's pairs in which the other sequence too differs from the consensus in this
    entry's column. Follows that column's list from `cursor`, and returns where it left the tile."""
    column = entry >> CODE_BITS
    corrections = sparse.corrections[sparse.consensus[column], entry & CODE_MASK]
    end = sparse.column_starts[column + 1]
    while cursor < end:
        other = sparse.by_column[np.uint64(cursor)]
        at = np.uint64((other >> CODE_BITS) - start)
        if at >= np.uint64(size):
            break
        for k in range(kinds):
            tallies[k, at] += corrections[np.uint64(other & CODE_MASK), k]
        cursor += 1
    return cursor


def _distance_writer(model: Model) -> Callable[..., None]:
    formula, kinds = model.formula, len(model.tallies.weights)

    def write_distances(
        tallies: Array, parameters: Parameters, wanted: WantedRows, r: int, start: int, size: int
    ) -> None:
        """Fill `size` places of wanted row r from `start` on, from their tallies."""
        i = wanted.sequences[r]
        row, last = wanted.out[wanted.places[r]][start : start + size], kinds - 1
        for j in range(0, size, WIDE_LANES):
            of_pairs = (
                load_wide(tallies[0], j, 0),
                load_wide(tallies[1], j, 0),
                load_wide(tallies[min(2, last)], j, 0),
                load_wide(tallies[min(3, last)], j, 0),
            )
            store(row, j, bounded(formula(of_pairs, parameters), of_pairs, parameters))
        if start <= i < start + size:
            row[i - start] = 0

    return inline(write_distances)
