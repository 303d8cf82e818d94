"""Leaf rows computed from a packed alignment whenever they are wanted."""

import functools
import threading
from collections.abc import Callable

import numpy as np

from ninja_py.arrays import Array, aligned_zeros
from ninja_py.compiled.jit import inline, kernel
from ninja_py.compiled.simd import (
    LANES,
    convert,
    lane_numbers,
    lane_sum,
    load_whole,
    store,
    store_whole,
    where,
)
from ninja_py.distances.models import Model
from ninja_py.distances.packing import CODE_BITS, CODE_MASK, Packed
from ninja_py.sizes import KIB
from ninja_py.storage.rows import RowSource

# A tile of sequences stays in the processor's cache while a block of rows passes over it.
_TILE_BYTES = 384 * KIB
# Not a power of two, or the tallies of one pair would compete for one set of the cache.
_WIDEST_TILE = 2064


class ComputedRows(RowSource):
    def __init__(self, packed: Packed, model: Model, letter_shares: Callable[[], Array]) -> None:
        self.n = len(packed.sequence_starts) - 1
        # For each row computed so far, how many of its pairs with earlier rows hit the cap.
        self.capped = np.full(self.n, -1, np.int64)
        self._packed = packed
        self._kernel = _row_kernel(model)
        self._constants = (
            model.constants(letter_shares()) if model.constants else np.zeros((0, 0), np.float32)
        )
        group_bytes = max(packed.planes[0].nbytes + packed.letters[0].nbytes, 1)
        self._tile = min(max(_TILE_BYTES // group_bytes, 4) * LANES, _WIDEST_TILE)
        self._changes = np.diff(packed.sequence_starts)
        self._local = threading.local()

    def read(self, first: int, out: Array) -> None:
        places = np.arange(len(out))
        self._compute(first + places, out, places, self.n)

    def read_lower(self, first: int, out: Array) -> None:
        places = np.arange(len(out))
        self._compute(first + places, out, places, first + len(out))

    def gather(self, wanted: Array, out: Array, places: Array) -> None:
        self._compute(wanted, out, places, self.n)

    def _compute(self, wanted: Array, out: Array, places: Array, width: int) -> None:
        packed, local = self._packed, self._local
        if not hasattr(local, "tallies"):
            local.tallies = aligned_zeros((len(packed.own), self._tile), packed.own.dtype)
        cursors = np.empty(self._changes[wanted].sum(), np.int64)
        capped = np.zeros(len(wanted), np.int64)
        self._kernel(
            *packed, self._constants, wanted, places, width, out, local.tallies, cursors, capped
        )
        self.capped[wanted] = capped


@functools.cache
def _row_kernel(model: Model) -> Callable[..., None]:
    """The kernel for one model, so that a run compiles only what it uses."""
    count, formula, cap = model.tallies.count, model.formula, model.cap
    kinds = len(model.tallies.weights)

    def compute_rows(
        planes: Array, gapless: int, letters: Array, own: Array, shared: Array, consensus: Array,
        sequence_starts: Array, by_sequence: Array, column_starts: Array, by_column: Array,
        corrections: Array, scores: Array, constants: Array,
        wanted: Array, places: Array, width: int, out: Array, tallies: Array, cursors: Array,
        capped: Array,
    ) -> None:  # fmt: skip
        for start in range(0, width, tallies.shape[1]):
            size = min(tallies.shape[1], width - start)
            cursor = 0
            for r in range(len(wanted)):
                i = wanted[r]
                for k in range(kinds):
                    theirs, mine, tally = own[k][start:], own[k, i] + shared[k], tallies[k]
                    for j in range(0, size, LANES):
                        store_whole(tally, j, load_whole(theirs, j) + mine)
                for change in range(sequence_starts[i], sequence_starts[i + 1]):
                    column, code = by_sequence[change] >> CODE_BITS, by_sequence[change] & CODE_MASK
                    cursors[cursor] = _correct(
                        tallies, kinds, start, size, corrections[consensus[column], code],
                        by_column[: column_starts[column + 1]],
                        cursors[cursor] if start else column_starts[column],
                    )  # fmt: skip
                    cursor += 1
                count(planes, gapless, letters, scores, i, start, size, tallies)
                row, hits = out[places[r]][start : start + size], convert(0, np.int32)
                for j in range(0, size, LANES):
                    d = formula(tallies, j, constants)
                    in_range = d <= cap
                    store(row, j, where(in_range, d, cap))
                    hits += where(in_range, 0, convert(lane_numbers() + j < i - start, np.int32))
                if start <= i < start + size:
                    row[i - start] = 0
                capped[r] += lane_sum(hits)

    compute_rows.__qualname__ = f"compute_{model.name}_{model.tallies.alphabet.name}"
    return kernel(compute_rows)


@inline
def _correct(
    tallies: Array, kinds: int, start: int, size: int, corrections: Array, entries: Array,
    cursor: int,
) -> int:  # fmt: skip
    """Mend the tile's pairs in which the other sequence leaves this column's consensus too."""
    while cursor < len(entries):
        entry = entries[np.uint64(cursor)]
        at = np.uint64((entry >> CODE_BITS) - start)
        if at >= np.uint64(size):
            break
        for k in range(kinds):
            tallies[k, at] += corrections[np.uint64(entry & CODE_MASK), k]
        cursor += 1
    return cursor
