"""The letters of the columns that vary, kept so that those of any few sequences are at hand."""

import weakref
from collections.abc import Callable, Iterator
from dataclasses import dataclass, replace

import numpy as np

from ninja_py.arrays import Array
from ninja_py.compiled.jit import kernel
from ninja_py.compiled.simd import WIDE_LANES
from ninja_py.compiled.threads import spans
from ninja_py.distances.sequences.alphabets import Alphabet
from ninja_py.distances.sequences.columns import Columns
from ninja_py.storage.spool import Spool

# Sums over columns go stretch by stretch, so this must not depend on the budget.
STRETCH_COLUMNS = 1 << 15


@dataclass(frozen=True)
class _Stretch:
    """Its rows are in memory, or else in the spool from `offset` on."""

    width: int
    rows: Array | None
    offset: int


class Letters:
    """A row of codes for each distinct sequence, which ends in whole vectors of missing ones.

    Of the columns that have one letter throughout, `constant` only counts each sequence's.
    """

    def __init__(
        self, columns: Columns, is_varying: Array, alphabet: Alphabet, letter_counts: Array,
        room: int, spool: Spool, pause: Callable[[], None],
    ) -> None:  # fmt: skip
        self.alphabet, self.sites, self._spool = alphabet, columns.sites, spool
        weakref.finalize(self, spool.close)
        self._stretches: list[_Stretch] = []
        others = letter_counts.astype(np.int64)
        for block in columns.only(is_varying).blocks(STRETCH_COLUMNS):
            width = -(-block.count // WIDE_LANES) * WIDE_LANES
            if width or not self._stretches:
                room -= len(others) * width
                rows = np.empty((len(others), width), np.uint8) if room >= 0 else None
                self._stretches.append(_Stretch(width, rows, spool.size))
                self._keep(replace(block, threads=columns.threads), others, pause)
        # A replicate may have drawn more of those that vary.
        self.constant = np.maximum(others, 0) + sum(columns.constant)

    def of(self, sequences: Array) -> Iterator[tuple[Array, Array]]:
        """For each stretch of columns, of which there is at least one: some rows,
        and where these sequences are among them."""
        for number, stretch in enumerate(self._stretches):
            if stretch.rows is not None:
                yield stretch.rows, sequences
                continue
            yield self.part(sequences, number, 0, stretch.width), np.arange(len(sequences))

    def part(self, sequences: Array, number: int, start: int, stop: int) -> Array:
        """Their codes in these columns of the stretch with this number."""
        stretch = self._stretches[number]
        if stretch.rows is not None:
            return stretch.rows[sequences, start:stop]
        offsets = (stretch.offset + stretch.width * sequences + start).tolist()
        rows = [self._spool.read(offset, (stop - start,)) for offset in offsets]
        return np.array(rows, np.uint8).reshape(len(sequences), stop - start)

    @property
    def held_bytes(self) -> int:
        return sum(each.rows.nbytes for each in self._stretches if each.rows is not None)

    def differences(self, one: int, other: int) -> tuple[int, int]:
        """Of two sequences, the columns that differ; and about how many were compared."""
        differing, compared = 0, min(self.constant.item(one), self.constant.item(other))
        for rows, (first, second) in self.of(np.array([one, other])):
            is_shared = np.maximum(rows[first], rows[second]) < self.alphabet.missing
            differing += int(np.count_nonzero(is_shared & (rows[first] != rows[second])))
            compared += int(np.count_nonzero(is_shared))
        return differing, compared

    def _keep(self, block: Columns, counts: Array, pause: Callable[[], None]) -> None:
        """Fill the last stretch, and take its letters off the counts."""
        codes, stretch, first = self.alphabet.code_of_symbol(), self._stretches[-1], 0
        for batch in block.batches():
            pause()
            rows = np.full((len(batch), stretch.width), self.alphabet.missing, np.uint8)
            _encode(batch, codes, self.alphabet.missing, rows, counts[first:])
            if stretch.rows is None:
                self._spool.append(rows)
            else:
                stretch.rows[first : first + len(batch)] = rows
            first += len(batch)


def stretches_of(is_varying: Array) -> list[Array]:
    """The columns in each stretch of `Letters` of a whole alignment."""
    blocks = spans(0, len(is_varying), STRETCH_COLUMNS)
    first, *others = (start + np.flatnonzero(is_varying[start:stop]) for start, stop in blocks)
    return [first, *filter(len, others)]


@kernel
def _encode(symbols: Array, codes: Array, missing: int, rows: Array, counts: Array) -> None:
    for i in range(len(symbols)):
        own, row, count = symbols[i], rows[i], 0
        for k in range(len(own)):
            row[k] = code = codes[own[k]]
            count += code < missing
        counts[i] -= count
