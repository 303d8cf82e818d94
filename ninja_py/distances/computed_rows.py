"""Leaf rows computed from a packed alignment whenever they are wanted."""

import functools
from collections.abc import Callable

import numpy as np

from ninja_py.arrays import Array, aligned_zeros
from ninja_py.compiled.jit import inline, kernel
from ninja_py.compiled.simd import LANES, convert, lane_numbers, lane_sum, load_whole, store, where
from ninja_py.distances.models import Model
from ninja_py.distances.packing import CODE_BITS, CODE_MASK, Packed
from ninja_py.sizes import KIB
from ninja_py.storage.rows import RowSource

# A tile of sequences stays in the processor's cache while a block of rows passes over it.
_TILE_BYTES = 384 * KIB
_WIDEST_TILE = 2048


class ComputedRows(RowSource):
    def __init__(self, packed: Packed, model: Model) -> None:
        self.n = len(packed.sequence_starts) - 1
        # For each row computed so far, how many of its pairs with earlier rows hit the cap.
        self.capped = np.full(self.n, -1, np.int64)
        self._packed = packed
        self._kernel = _row_kernel(model)
        group_bytes = max(packed.planes[0].nbytes + packed.letters[0].nbytes, 1)
        self._tile = min(max(_TILE_BYTES // group_bytes, 4) * LANES, _WIDEST_TILE)

    def read(self, first: int, out: Array) -> None:
        self._compute(first, out, self.n)

    def read_lower(self, first: int, out: Array) -> None:
        """Like `read`, but may leave out what lies right of the diagonal."""
        self._compute(first, out, first + len(out))

    def _compute(self, first: int, out: Array, width: int) -> None:
        packed, starts = self._packed, self._packed.sequence_starts
        tallies = aligned_zeros((len(packed.weights), self._tile), packed.weights.dtype)
        cursors = np.empty(starts.item(first + len(out)) - starts.item(first), np.int64)
        capped = np.zeros(len(out), np.int64)
        self._kernel(*packed, first, width, out, tallies, cursors, capped)
        self.capped[first : first + len(out)] = capped


@functools.cache
def _row_kernel(model: Model) -> Callable[..., None]:
    """The kernel for one model, so that a run compiles only what it uses."""
    count, formula, cap = model.tallies.count, model.formula, model.cap
    kinds = len(model.tallies.weights)

    def compute_rows(
        planes: Array, gapless: int, letters: Array, own: Array, shared: Array, consensus: Array,
        sequence_starts: Array, by_sequence: Array, column_starts: Array, by_column: Array,
        weights: Array, scores: Array,
        first: int, width: int, out: Array, tallies: Array, cursors: Array, capped: Array,
    ) -> None:  # fmt: skip
        changes = by_sequence[sequence_starts[first] :]
        for k in range(len(cursors)):
            cursors[k] = column_starts[changes[k] >> CODE_BITS]
        for start in range(0, width, tallies.shape[1]):
            stop = min(start + tallies.shape[1], width)
            for i in range(first, first + len(out)):
                for k in range(kinds):
                    for j in range(start, stop, LANES):
                        base = load_whole(own[k], j) + (own[k, i] + shared[k])
                        store(tallies[k], j - start, base)
                for change in range(sequence_starts[i], sequence_starts[i + 1]):
                    column, code = by_sequence[change] >> CODE_BITS, by_sequence[change] & CODE_MASK
                    cursor = change - sequence_starts[first]
                    cursors[cursor] = _correct(
                        tallies, kinds, start, stop, weights, code, consensus[column],
                        by_column[: column_starts[column + 1]], cursors[cursor],
                    )  # fmt: skip
                for j in range(start, stop, LANES):
                    count(planes, gapless, letters, scores, i, j // LANES, tallies, j - start)
                row, hits = out[i - first], convert(0, np.int32)
                for j in range(start, stop, LANES):
                    d = formula(tallies, j - start)
                    in_range, others = d <= cap, lane_numbers() + j
                    store(row, j, where(others == i, 0, where(in_range, d, cap)))
                    hits += where(in_range, 0, convert(others < i, np.int32))
                capped[i - first] += lane_sum(hits)

    compute_rows.__qualname__ = f"compute_{model.name}_{model.tallies.alphabet.name}"
    return kernel(compute_rows)


@inline
def _correct(
    tallies: Array, kinds: int, start: int, stop: int, weights: Array, code: int, usual: int,
    entries: Array, cursor: int,
) -> int:  # fmt: skip
    """Mend the tile's pairs in which the other sequence leaves this column's consensus too."""
    while cursor < len(entries):
        entry = entries[np.uint64(cursor)]
        if entry >> CODE_BITS >= stop:
            break
        at, other = np.uint64((entry >> CODE_BITS) - start), np.uint64(entry & CODE_MASK)
        mine, common = np.uint64(code), np.uint64(usual)
        for k in range(kinds):
            table = weights[k]
            assumed = table[mine, common] + table[common, other] - table[common, common]
            tallies[k, at] += table[mine, other] - assumed
        cursor += 1
    return cursor
