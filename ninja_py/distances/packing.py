"""An alignment in the form that is quickest to compare, column by column.

- A column with one code throughout adds a constant to every pair.
- A sparse column, where few sequences differ from the consensus, is two lists: the sequences
  that differ in each such column, and the columns in which each sequence differs. A pair pays
  only where both differ.
- Every other column is dense: bit planes, 64 columns a word (see `tallies`).
"""

from collections.abc import Callable, Iterable
from typing import NamedTuple

import numpy as np

from ninja_py.arrays import Array, aligned_zeros
from ninja_py.compiled.jit import kernel
from ninja_py.compiled.simd import LANES
from ninja_py.distances.tallies import Tallies

# A list entry holds a sequence or a column, and in its low bits a code.
CODE_BITS = 5
CODE_MASK = (1 << CODE_BITS) - 1

# Measured costs a pair, in nanoseconds; only their ratios matter.
_NANOSECONDS_PER_PAIR = 3.0
_NANOSECONDS_PER_WORD = 1.0
_NANOSECONDS_PER_LETTER = 0.1
_NANOSECONDS_PER_ENTRY = 5.0

Batches = Callable[[], Iterable[Array]]


class Packed(NamedTuple):
    planes: Array
    gapless_words: int
    letters: Array
    # `own[k, i] + own[k, j] + shared[k]` is tally k of a pair over all but the dense columns,
    # if the two never differ from the consensus in the same column.
    own: Array
    shared: Array
    consensus: Array
    sequence_starts: Array
    by_sequence: Array
    column_starts: Array
    by_column: Array
    # `corrections[usual, a, b, k]` mends tally k where they do, with the codes a and b.
    corrections: Array
    scores: Array


class ColumnCensus:
    """Counts each column's codes, and from them chooses how to store it."""

    def __init__(self, batches: Batches, columns: int, tallies: Tallies) -> None:
        """`batches` gives the sequences as symbols, a few rows at a time, whenever called."""
        self._batches, self._tallies = batches, tallies
        self._codes = tallies.alphabet.code_of_symbol(tallies.counts_gap_runs)
        missing = tallies.alphabet.missing
        counts = np.zeros((columns, missing + 2), np.int32)
        usable = []
        for batch in batches():
            usable.append(np.empty(len(batch), np.int64))
            _count_codes(batch, self._codes, missing, counts, usable[-1])
        self.usable_letters = np.concatenate(usable)
        self.n = n = len(self.usable_letters)
        self._consensus = counts.argmax(axis=1).astype(np.uint8)
        self._differing = n - counts.max(axis=1)

        dense_cost = _NANOSECONDS_PER_WORD * tallies.alphabet.bits / 2 / 64
        if tallies.needs_letters:
            dense_cost = _NANOSECONDS_PER_LETTER
        is_dense = self._differing > n * (dense_cost / _NANOSECONDS_PER_ENTRY) ** 0.5
        has_gaps = counts[:, missing] > 0
        if tallies.counts_gap_runs:
            is_dense[:] = has_gaps[:] = True
        gapless = np.flatnonzero(is_dense & ~has_gaps)
        self._gapless_words = len(gapless) // 64
        self._dense = np.concatenate([gapless, np.flatnonzero(is_dense & has_gaps)])
        self._sparse = np.flatnonzero(~is_dense & (self._differing > 0))
        undense = np.bincount(self._consensus[~is_dense], minlength=32)
        self._shared = np.diagonal(tallies.weights, axis1=1, axis2=2) @ undense
        self._shared[0] += 64 * self._gapless_words

        groups, words = -(-n // LANES), -(-len(self._dense) // 64)
        self._planes_shape = (groups, words, tallies.alphabet.bits + 1, LANES)
        self._letters_shape = (groups, len(self._dense) * LANES * tallies.needs_letters)
        shares = self._differing[self._sparse] / n
        self.dense_bytes = 8 * int(np.prod(self._planes_shape)) + int(np.prod(self._letters_shape))
        self.packed_bytes = self.dense_bytes + 8 * int(self._differing[self._sparse].sum()) + 40 * n
        self.nanoseconds_per_pair = (
            _NANOSECONDS_PER_PAIR
            + dense_cost * len(self._dense)
            + _NANOSECONDS_PER_ENTRY * float(shares @ shares)
        )

    def letter_shares(self, copies: Array) -> Array:
        """The share of each core letter, where sequence i counts `copies[i]` times."""
        missing, first = self._tallies.alphabet.missing, 0
        totals = np.zeros(missing + 2, np.int64)
        for batch in self._batches():
            _total_codes(batch, self._codes, copies[first:], totals)
            first += len(batch)
        return totals[:missing] / max(totals[:missing].sum(), 1)

    @staticmethod
    def bytes_needed(columns: int, tallies: Tallies) -> int:
        """The counts, the arrays made from them, and a few copies of a row."""
        return columns * (4 * (tallies.alphabet.missing + 2) + 32)

    def pack(self, on_progress: Callable[[int], None]) -> Packed:
        weights = self._tallies.weights
        column_starts = np.concatenate([[0], np.cumsum(self._differing[self._sparse])])
        packed = Packed(
            planes=aligned_zeros(self._planes_shape, np.uint64),
            gapless_words=self._gapless_words,
            letters=aligned_zeros(self._letters_shape, np.uint8),
            own=aligned_zeros((len(weights), self._planes_shape[0] * LANES), weights.dtype),
            shared=self._shared.astype(weights.dtype),
            consensus=self._consensus[self._sparse],
            sequence_starts=np.zeros(self.n + 1, np.int64),
            by_sequence=np.empty(column_starts[-1], np.uint32),
            column_starts=column_starts,
            by_column=np.empty(column_starts[-1], np.uint32),
            corrections=_corrections(weights),
            scores=weights[-1].astype(np.uint32).ravel(),
        )
        column_ends, first = column_starts[:-1].copy(), 0
        for batch in self._batches():
            _pack_dense(
                batch, first, self._codes, self._tallies.alphabet.missing, self._dense,
                packed.planes, packed.letters,
            )  # fmt: skip
            _pack_sparse(batch, first, self._codes, self._sparse, column_ends, weights, packed)
            first += len(batch)
            on_progress(first)
        return packed._replace(planes=packed.planes.reshape(len(packed.planes), -1))


def _corrections(weights: Array) -> Array:
    w = weights.transpose(1, 2, 0)
    both_usual = np.diagonal(w).T[:, None, None]
    return np.ascontiguousarray(w[None] - w[:, :, None] - w[:, None, :] + both_usual)


@kernel
def _count_codes(rows: Array, codes: Array, missing: int, counts: Array, usable: Array) -> None:
    for i in range(rows.shape[0]):
        letters = 0
        for column in range(rows.shape[1]):
            code = codes[rows[i, column]]
            counts[column, code] += 1
            letters += code < missing
        usable[i] = letters


@kernel
def _total_codes(rows: Array, codes: Array, copies: Array, totals: Array) -> None:
    for i in range(rows.shape[0]):
        for column in range(rows.shape[1]):
            totals[codes[rows[i, column]]] += copies[i]


@kernel
def _pack_dense(
    rows: Array, first: int, codes: Array, missing: int, dense: Array, planes: Array, letters: Array
) -> None:
    bits = planes.shape[2] - 1
    for row in range(len(rows)):
        group, lane = divmod(first + row, LANES)
        for k in range(len(dense)):
            code = np.int64(codes[rows[row, dense[k]]])
            word = planes[group, k >> 6]
            for plane in range(bits):
                word[plane, lane] |= np.uint64((code >> plane & 1) << (k & 63))
            word[bits, lane] |= np.uint64(np.int64(code < missing) << (k & 63))
            if letters.shape[1]:
                letters[group, k * LANES + lane] = code


@kernel
def _pack_sparse(
    rows: Array,
    first: int,
    codes: Array,
    sparse: Array,
    column_ends: Array,
    weights: Array,
    packed: Packed,
) -> None:
    end = packed.sequence_starts[first]
    for row in range(len(rows)):
        i = first + row
        for column in range(len(sparse)):
            code, usual = codes[rows[row, sparse[column]]], packed.consensus[column]
            if code != usual:
                packed.by_sequence[end] = column << CODE_BITS | code
                packed.by_column[column_ends[column]] = i << CODE_BITS | code
                end += 1
                column_ends[column] += 1
                for k in range(len(weights)):
                    packed.own[k, i] += weights[k, code, usual] - weights[k, usual, usual]
        packed.sequence_starts[i + 1] = end
