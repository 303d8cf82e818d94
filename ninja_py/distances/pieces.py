"""A *piece* of an alignment: some rows by a stripe of columns, compressed against a reference.

Differences from one sequence compress well however long the rows are. But zlib spends about a
nanosecond on every byte. So where the differences are few, it is given only a list of them.
"""

import numpy as np
from isal import isal_zlib

from ninja_py.arrays import Array
from ninja_py.compiled.jit import int64, kernel, uint64
from ninja_py.compiled.simd import WIDE_LANES, lane_bits, load_wide, trailing_zeros
from ninja_py.compiled.threads import Span

# A piece's first byte says which of the two it is.
_WHOLE, _LISTED = b"w", b"l"
_MOST_SHARE_LISTED = 1 / 16
# A shorter row would not repay compiling.
_FEWEST_COLUMNS_LISTED = 5000
# An entry of the list: how many places it lies after the last one, and in its low bits the symbol.
_ENTRY, _SYMBOL_BITS = np.uint32, 8
_MOST_PLACES = 1 << (32 - _SYMBOL_BITS)


def compress(rows: Array, reference: Array, stripe: Span) -> bytes:
    start, stop = stripe
    places = len(rows) * (stop - start)
    if len(reference) >= _FEWEST_COLUMNS_LISTED and places <= _MOST_PLACES:
        entries = np.empty(int(_MOST_SHARE_LISTED * places) + WIDE_LANES, _ENTRY)
        if (count := _list_changes(rows, reference, stripe, entries)) >= 0:
            return _LISTED + isal_zlib.compress(entries[:count].data, 1)
    return _WHOLE + isal_zlib.compress((rows[:, start:stop] ^ reference[start:stop]).data, 1)


def expand(piece: bytes, reference: Array, stripe: Span, out: Array, first_column: int) -> None:
    """`out` is for the columns from `first_column` on. Fill in those that lie in the stripe."""
    (start, stop), content = stripe, memoryview(piece)[1:]
    left, right = max(start, first_column), min(stop, first_column + out.shape[1])
    own_part = out[:, left - first_column : right - first_column]
    if piece.startswith(_LISTED):
        own_part[:] = reference[left:right]
        entries = np.frombuffer(isal_zlib.decompress(content), _ENTRY)
        _make_changes(entries, stripe, out, first_column)
    else:
        # A buffer that had to grow would be copied.
        flat = isal_zlib.decompress(content, bufsize=len(out) * (stop - start) + 1)
        changes = np.frombuffer(flat, np.uint8).reshape(len(out), -1)
        np.bitwise_xor(changes[:, left - start : right - start], reference[left:right], own_part)


@kernel
def _list_changes(rows: Array, reference: Array, stripe: Span, entries: Array) -> int:
    """Returns how many there are, or -1 if too many."""
    start, stop = stripe
    usual, count, last_place = reference[start:stop], 0, 0
    for i in range(len(rows)):
        row = rows[i][start:stop]
        for k in range(0, len(row), WIDE_LANES):
            if count + WIDE_LANES > len(entries):
                return -1
            changed = lane_bits(load_wide(row, k, 0) != load_wide(usual, k, 0))
            while changed:
                column = k + trailing_zeros(changed)
                changed &= changed - 1
                place = i * len(row) + column
                entries[uint64(count)] = (place - last_place) << _SYMBOL_BITS | row[uint64(column)]
                count, last_place = count + 1, place
    return count


@kernel
def _make_changes(entries: Array, stripe: Span, out: Array, first_column: int) -> None:
    (start, stop), i = stripe, 0
    column = start
    for entry in entries:
        column += int64(entry) >> _SYMBOL_BITS
        while column >= stop:
            i, column = i + 1, column - (stop - start)
        if 0 <= column - first_column < out.shape[1]:
            out[i, uint64(column - first_column)] = np.uint8(entry)
