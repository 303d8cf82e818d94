"""Counting each column's letters, and from them choosing how `packing` is to store it."""

import math
from typing import NamedTuple

import numpy as np

from ninja_py.arrays import Array
from ninja_py.compiled.jit import inline, kernel, uint64
from ninja_py.compiled.simd import (
    LANES,
    WIDE_LANES,
    convert,
    lane_bits,
    lane_of,
    load_wide,
    padded,
    popcount,
)
from ninja_py.compiled.threads import spans
from ninja_py.distances.sequences.alphabets import SYMBOLS
from ninja_py.distances.sequences.columns import Columns
from ninja_py.distances.sequences.tallies import Tallies

# Measured costs a pair, in nanoseconds; only their ratios matter.
_NANOSECONDS_PER_PAIR = 3.0
_NANOSECONDS_PER_WORD = 1.0
_NANOSECONDS_PER_LETTER = 0.1
_NANOSECONDS_PER_ENTRY = 5.0
_FEWEST_ROWS_FOR_VECTORS, _ROWS_PER_BYTE_COUNT = 16, 255
_FEW_VARYING_LANES = 10
_COLUMNS_SORTED_AT_ONCE = 1 << 14


class Variation(NamedTuple):
    """How the core letters vary in the distinct sequences. Each figure is a sum over columns."""

    columns_with_one_letter: int
    columns_with_two_letters: int
    columns_with_more_letters: int
    # Those that are not the commonest of their column.
    minority_letters: int
    # Those that are not the second commonest either.
    third_letters: int


# Of a column: the share of the sequences that have a letter, in 255ths; and how many have another
# than the commonest, up to 2.
TRAITS = np.dtype([("occupancy", np.uint8), ("minority", np.uint8)])


class ColumnCensus:
    """`dense` and `sparse` list the columns to be stored in each way; the others never differ."""

    def __init__(self, columns: Columns, tallies: Tallies) -> None:
        self.columns, self.tallies = columns, tallies
        self.n = n = columns.alignment.distinct
        self.codes = tallies.alphabet.code_of_symbol(tallies.counts_gap_runs)
        missing = tallies.alphabet.missing
        counts = np.zeros((columns.count, missing + 2), np.int32)
        for batch in columns.batches():
            _count_codes(batch, self.codes, missing, counts)
        self.variation = _variation(counts[:, :missing])
        self.consensus = counts.argmax(axis=1).astype(np.uint8)
        self.commonest_letters = counts[:, :missing].argmax(axis=1).astype(np.uint8)
        self.traits = _traits(counts[:, :missing], n)
        # The sequences that do not have the consensus.
        self.differing = n - counts.max(axis=1)

        is_dense = self.differing > n * _most_differing_share(tallies)
        has_gaps = counts[:, missing] > 0
        if tallies.counts_gap_runs:
            is_dense[:] = has_gaps[:] = True
        gapless = np.flatnonzero(is_dense & ~has_gaps)
        self.gapless_words = len(gapless) // 64
        self.dense = np.concatenate([gapless, np.flatnonzero(is_dense & has_gaps)])
        self.sparse = np.flatnonzero(~is_dense & (self.differing > 0))

        def tallies_of_consensus(is_counted: Array) -> Array:
            """With itself, over these columns and the constant ones that were taken out."""
            letters = np.bincount(self.consensus[is_counted], minlength=32)
            totals = np.diagonal(tallies.weights, axis1=1, axis2=2) @ letters
            totals[0] += sum(columns.constant)
            return totals

        # All that the dense loops do not count.
        self.baseline = tallies_of_consensus(~is_dense)
        self.baseline[0] += 64 * self.gapless_words

        is_constant = ~is_dense & (self.differing == 0)
        self.varying_columns_with_gaps = int(np.count_nonzero(has_gaps & ~is_constant))
        self.tallies_of_constant_columns = tallies_of_consensus(is_constant)

        groups, words = -(-n // LANES), -(-len(self.dense) // 64)
        self.planes_shape = (groups, words, tallies.alphabet.bits + 1, LANES)
        self.letters_shape = (groups, len(self.dense) * LANES * tallies.needs_letters)
        dense_bytes = 8 * math.prod(self.planes_shape) + math.prod(self.letters_shape)
        sparse_bytes = 8 * int(self.differing[self.sparse].sum()) + 40 * n
        # With this census, and the places of the columns' lists.
        self.packed_bytes = dense_bytes + sparse_bytes + 16 * len(counts) + 17 * len(self.sparse)
        shares = self.differing[self.sparse] / n
        self.nanoseconds_per_pair = (
            _NANOSECONDS_PER_PAIR
            + _dense_cost(tallies) * len(self.dense)
            + _NANOSECONDS_PER_ENTRY * float(shares @ shares)
        )

    @staticmethod
    def bytes_needed(columns: int, tallies: Tallies) -> int:
        """The counts, the arrays made from them, and a few copies of a row."""
        return columns * (4 * (tallies.alphabet.missing + 2) + 32)

    @staticmethod
    def most_bytes_per_column(n: int, tallies: Tallies) -> int:
        """For the census and the packed data of n sequences, whatever their letters."""
        dense = (tallies.alphabet.bits + 1) / 8 + tallies.needs_letters
        each = max(dense, 8 * _most_differing_share(tallies))
        return ColumnCensus.bytes_needed(1, tallies) + math.ceil(padded(n) * each)


def _dense_cost(tallies: Tallies) -> float:
    """The nanoseconds that a dense column costs a pair."""
    if tallies.needs_letters:
        return _NANOSECONDS_PER_LETTER
    return _NANOSECONDS_PER_WORD * tallies.alphabet.bits / 2 / 64


def _most_differing_share(tallies: Tallies) -> float:
    """Of the sequences, in a sparse column: it costs a pair this share squared of an entry."""
    return (_dense_cost(tallies) / _NANOSECONDS_PER_ENTRY) ** 0.5


def _traits(core_counts: Array, n: int) -> Array:
    traits, letters = np.empty(len(core_counts), TRAITS), core_counts.sum(axis=1, dtype=np.int32)
    traits["minority"] = np.minimum(letters - core_counts.max(axis=1), 2)
    traits["occupancy"] = letters * 255 // n
    return traits


def _variation(core_counts: Array) -> Variation:
    letters = (core_counts > 0).sum(axis=1, dtype=np.uint8)
    one, two, more = map(np.count_nonzero, (letters == 1, letters == 2, letters > 2))
    minority = core_counts.sum(dtype=np.int64) - core_counts.max(axis=1).sum(dtype=np.int64)
    # In parts, since a sorted copy of all the counts would pass `bytes_needed`.
    third = sum(
        np.sort(core_counts[start:stop][letters[start:stop] > 2])[:, :-2].sum(dtype=np.int64)
        for start, stop in spans(0, len(letters), _COLUMNS_SORTED_AT_ONCE)
    )
    return Variation(int(one), int(two), int(more), int(minority), int(third))


@kernel
def _count_codes(rows: Array, codes: Array, missing: int, counts: Array) -> None:
    """Where there are enough rows, 64 columns are counted at once."""
    height, width = rows.shape
    in_vectors = width - width % WIDE_LANES if height >= _FEWEST_ROWS_FOR_VECTORS else 0
    for first in range(0, height, _ROWS_PER_BYTE_COUNT):
        some = rows[first : first + _ROWS_PER_BYTE_COUNT]
        for start in range(0, in_vectors, WIDE_LANES):
            varying = _varying_lanes(some, start)
            if popcount(varying) <= _FEW_VARYING_LANES:
                _count_by_column(some, start, varying, codes, counts)
            else:
                _count_by_symbol(some, start, codes, missing, counts)
    for i in range(height):
        for column in range(in_vectors, width):
            counts[column, codes[rows[i, column]]] += 1


@inline
def _varying_lanes(rows: Array, start: int) -> int:
    first = load_wide(rows[0], start, 0)
    flipped = first ^ first
    for i in range(1, len(rows)):
        flipped |= load_wide(rows[i], start, 0) ^ first
    return lane_bits(flipped != 0)


@inline
def _count_by_column(rows: Array, start: int, varying: int, codes: Array, counts: Array) -> None:
    for lane in range(WIDE_LANES):
        column = uint64(start + lane)
        if varying >> lane & 1:
            for i in range(len(rows)):
                counts[column, codes[rows[i, column]]] += 1
        else:
            counts[column, codes[rows[0, column]]] += len(rows)


@inline
def _count_by_symbol(rows: Array, start: int, codes: Array, missing: int, counts: Array) -> None:
    for lane in range(WIDE_LANES):
        counts[start + lane, missing] += len(rows)
    for symbol in range(SYMBOLS):
        if codes[symbol] != missing:
            found = convert(load_wide(rows[0], start, 0) == symbol, np.uint8)
            for i in range(1, len(rows)):
                found += convert(load_wide(rows[i], start, 0) == symbol, np.uint8)
            for lane in range(WIDE_LANES):
                counts[start + lane, codes[symbol]] += lane_of(found, lane)
                counts[start + lane, missing] -= lane_of(found, lane)
