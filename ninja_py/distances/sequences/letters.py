"""The letters of the columns that vary, kept so that those of any few sequences are at hand."""

import weakref
from collections.abc import Callable, Iterator
from dataclasses import dataclass

import numpy as np

from ninja_py.arrays import Array
from ninja_py.compiled.jit import kernel, uint64
from ninja_py.compiled.simd import WIDE_LANES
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
        self, columns: Columns, alphabet: Alphabet, room: int, spool: Spool,
        pause: Callable[[], None],
    ) -> None:  # fmt: skip
        self.alphabet, self.sites, self._spool = alphabet, columns.sites, spool
        weakref.finalize(self, spool.close)
        n, codes = columns.alignment.distinct, alphabet.code_of_symbol()
        self.constant = np.full(n, sum(columns.constant), np.int64)
        self._stretches: list[_Stretch] = []
        for block in columns.blocks(STRETCH_COLUMNS):
            seen, first = np.zeros(block.count, np.uint32), 0
            for batch in block.batches():
                pause()
                _note_letters(batch, codes, alphabet.missing, seen, self.constant[first:])
                first += len(batch)
            if len(varying := np.flatnonzero(np.bitwise_count(seen) > 1)):
                width = -(-len(varying) // WIDE_LANES) * WIDE_LANES
                room -= n * width
                rows = np.empty((n, width), np.uint8) if room >= 0 else None
                self._stretches.append(_Stretch(width, rows, spool.size))
                self._keep(block, varying, self._stretches[-1])

    def of(self, sequences: Array) -> Iterator[tuple[Array, Array]]:
        """For each stretch of columns some rows, and where these sequences are among them."""
        for stretch in self._stretches:
            if stretch.rows is not None:
                yield stretch.rows, sequences
                continue
            starts = (stretch.offset + stretch.width * sequences).tolist()
            rows = [self._spool.read(start, (stretch.width,)) for start in starts]
            yield np.array(rows), np.arange(len(sequences))

    def _keep(self, block: Columns, varying: Array, stretch: _Stretch) -> None:
        codes, missing, first = self.alphabet.code_of_symbol(), self.alphabet.missing, 0
        for batch in block.batches():
            rows = np.full((len(batch), stretch.width), missing, np.uint8)
            _pick(batch, codes, missing, varying, rows, self.constant[first:])
            if stretch.rows is None:
                self._spool.append(rows)
            else:
                stretch.rows[first : first + len(batch)] = rows
            first += len(batch)


@kernel
def _note_letters(symbols: Array, codes: Array, missing: int, seen: Array, counts: Array) -> None:
    """Set each letter's bit in its column, and count each row's letters."""
    for i in range(len(symbols)):
        row, count = symbols[i], 0
        for column in range(len(row)):
            code = codes[row[column]]
            seen[column] |= (code < missing) << code
            count += code < missing
        counts[i] += count


@kernel
def _pick(
    symbols: Array, codes: Array, missing: int, columns: Array, rows: Array, counts: Array
) -> None:
    """Copy these columns, and take their letters off the counts."""
    for i in range(len(symbols)):
        own, row, count = symbols[i], rows[i], 0
        for k in range(len(columns)):
            row[k] = code = codes[own[uint64(columns[k])]]
            count += code < missing
        counts[i] -= count
