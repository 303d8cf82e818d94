"""Turning a sequence's letters into symbols, and counting those, a vector at a time."""

import numpy as np

from ninja_py.arrays import Array
from ninja_py.compiled.jit import kernel, uint64
from ninja_py.compiled.simd import (
    LANES,
    convert,
    lane_bits,
    lane_sum,
    load_whole,
    store_whole,
    trailing_zeros,
    where,
)
from ninja_py.distances.alphabets import GAP, SYMBOL_OF_BYTE

_SYMBOL_OF_BYTE = np.frombuffer(SYMBOL_OF_BYTE, np.uint8)
_USUAL_SYMBOLS = tuple(b"ACGTN-".translate(SYMBOL_OF_BYTE))
_COLUMNS_PER_BYTE_COUNT = 255 * LANES
_LOWER_CASE_BIT, _A, _DASH, _DOT = 32, *b"a-."
# A shorter one would not repay the call of a kernel.
_LONG_SEQUENCE = 5000


def as_symbols(letters: bytes) -> bytes | bytearray:
    if len(letters) < _LONG_SEQUENCE:
        return letters.translate(SYMBOL_OF_BYTE)
    symbols = bytearray(len(letters))
    _translate(np.frombuffer(letters, np.uint8), _SYMBOL_OF_BYTE, np.frombuffer(symbols, np.uint8))
    return symbols


@kernel
def _translate(letters: Array, table: Array, symbols: Array) -> None:
    whole = len(letters) - len(letters) % LANES
    for k in range(0, whole, LANES):
        signs = load_whole(letters, k)
        place = (signs | _LOWER_CASE_BIT) - _A
        store_whole(symbols, k, where(place < GAP, place, GAP))
        others = lane_bits((place >= GAP) & (signs != _DASH) & (signs != _DOT))
        while others:
            at = uint64(k + trailing_zeros(others))
            symbols[at] = table[letters[at]]
            others &= others - 1
    for k in range(whole, len(letters)):
        symbols[k] = table[letters[k]]


@kernel
def count_symbols(rows: Array, counts: Array) -> None:
    """The symbols that most of DNA is made of are counted a vector at a time."""
    whole = rows.shape[1] - rows.shape[1] % LANES
    for i in range(len(rows)):
        row, own = rows[i], counts[i]
        for start in range(0, whole, _COLUMNS_PER_BYTE_COUNT):
            stop = min(start + _COLUMNS_PER_BYTE_COUNT, whole)
            for symbol in _USUAL_SYMBOLS:
                found = convert(0, np.uint8)
                for k in range(start, stop, LANES):
                    found += convert(load_whole(row, k) == symbol, np.uint8)
                own[symbol] += lane_sum(convert(found, np.int32))
            for k in range(start, stop, LANES):
                symbols = load_whole(row, k)
                is_other = symbols != _USUAL_SYMBOLS[0]
                for symbol in _USUAL_SYMBOLS:
                    is_other &= symbols != symbol
                others = lane_bits(is_other)
                while others:
                    own[row[uint64(k + trailing_zeros(others))]] += 1
                    others &= others - 1
        for column in range(whole, len(row)):
            own[row[column]] += 1
