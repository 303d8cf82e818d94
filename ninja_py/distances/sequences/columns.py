"""The columns that distances are taken over: an alignment's own, or a bootstrap's draw of them."""

from collections.abc import Iterator
from dataclasses import dataclass, replace

import numpy as np

from ninja_py.arrays import Array
from ninja_py.compiled.jit import kernel
from ninja_py.compiled.threads import spans
from ninja_py.distances.sequences.alignment import STRIPE_COLUMNS, Alignment
from ninja_py.distances.sequences.alphabets import Alphabet

_DRAWS_AT_ONCE = 1 << 18
# The order in which --constant-sites counts the bases.
CONSTANT_BASES = "ACGT"


@dataclass(frozen=True, eq=False)
class Columns:
    """The alignment's columns `start..stop`, and after them constant ones that are only counted."""

    alignment: Alignment
    start: int
    stop: int
    # The constant columns: one count, or those of A, C, G and T.
    constant: tuple[int, ...] = ()
    # In a replicate, how often each of the alignment's columns was drawn.
    times_drawn: Array | None = None
    # For reading them. Blocks and replicates are shared among threads as wholes, and take one.
    threads: int = 1

    @property
    def count(self) -> int:
        """Without the constant ones."""
        if self.times_drawn is None:
            return self.stop - self.start
        return int(self.times_drawn[self.start : self.stop].sum(dtype=np.int64))

    @property
    def sites(self) -> int:
        """With the constant ones. A replicate has as many as its original."""
        return self.count + sum(self.constant)

    def batches(self) -> Iterator[Array]:
        """The distinct sequences as symbols, a few rows at a time."""
        batches = self.alignment.batches(self.start, self.stop, self.threads)
        if self.times_drawn is None:
            return batches
        times = self.times_drawn[self.start : self.stop]
        drawn = np.repeat(np.arange(len(times)), times)
        return (batch.take(drawn, axis=1) for batch in batches)

    def blocks(self, width: int) -> list["Columns"]:
        """The same columns in parts. The constant ones go with the first."""
        return [
            Columns(
                self.alignment, start, stop, self.constant * (start == self.start), self.times_drawn
            )
            for start, stop in spans(self.start, self.stop, width)
        ]

    def resampled(self, random: np.random.RandomState) -> "Columns":
        """A replicate of all the columns: the very one that the constant columns would give if
        they stood at the alignment's end."""
        own = self.alignment.columns
        constant_ends = own + np.cumsum(self.constant, dtype=np.int64)
        total = own + sum(self.constant)
        times, constant = np.zeros(own, np.uint8), np.zeros(len(self.constant), np.int64)
        for start, stop in spans(0, total, _DRAWS_AT_ONCE):
            _count_draws(random.randint(0, total, stop - start), times, constant_ends, constant)
        return replace(self, constant=tuple(constant.tolist()), times_drawn=times, threads=1)

    def only(self, is_kept: Array) -> "Columns":
        """Those in this mask of the alignment's own."""
        times = is_kept if self.times_drawn is None else is_kept * self.times_drawn
        return replace(self, constant=(), times_drawn=times.astype(np.uint8))

    def letter_counts(self, alphabet: Alphabet) -> Array:
        """Of each distinct sequence."""
        is_letter = alphabet.code_of_symbol() < alphabet.missing
        return np.concatenate([is_letter.take(batch).sum(axis=1) for batch in self.batches()])

    def letter_shares(self, alphabet: Alphabet) -> Array:
        """The share of each core letter in all taxa, copies included.

        Constant columns of unknown bases are taken to have the same shares as the others.
        """
        copies, codes = np.bincount(self.alignment.sequence_of), alphabet.code_of_symbol()
        totals = np.zeros(alphabet.missing + 1, np.int64)
        for block in self.blocks(16 * STRIPE_COLUMNS):
            first = 0
            for batch in block.batches():
                _total_codes(batch, codes, copies[first:], totals)
                first += len(batch)
        if len(self.constant) == len(CONSTANT_BASES):
            for base, count in zip(CONSTANT_BASES, self.constant, strict=True):
                totals[alphabet.core.index(base)] += count * copies.sum()
        return totals[:-1] / max(totals[:-1].sum(), 1)


@kernel
def _count_draws(draws: Array, times: Array, constant_ends: Array, constant: Array) -> None:
    for column in draws:
        if column < len(times):
            times[column] += 1
        else:
            base = 0
            for end in constant_ends:
                base += column >= end
            constant[base] += 1


@kernel
def _total_codes(rows: Array, codes: Array, copies: Array, totals: Array) -> None:
    for i in range(rows.shape[0]):
        for column in range(rows.shape[1]):
            totals[codes[rows[i, column]]] += copies[i]
