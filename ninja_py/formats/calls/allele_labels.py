"""What a cell of a profile says. Each allele's label becomes a 64-bit key, and 0 is missing.

A kernel reads the cells that are plain numbers or hashes. It marks every other cell as odd, and
each distinct odd cell is then looked up once, by `allele_of`.
"""

import re

import numpy as np

from ninja_py.arrays import Array
from ninja_py.compiled.jit import inline, int64, kernel, uint64

MISSING = b""
# Only typing programs write these.
TYPING_CODE = re.compile(
    rb"INF-\S+|LNF|PLNF|PLOT[35]|LOTSC|NIPH|NIPHEM|ALM|ASM|PAMA|\? \([a-z ,]+\)"
)
_MISSING = re.compile(
    rb"|0+(\.0*)?|-|-\d+(\.0*)?|[XIN]|(?i:n/?a|nan|<na>|#n/a|none|null)|\?( \(.*\))?|~?\d+\?"
    rb"|LNF|PLNF|PLOT[35]|LOTSC|NIPH|NIPHEM|ALM|ASM|PAMA"
)
_NUMBER = re.compile(rb"([*~]?)0*(\d+)(?:\.0*|,0)?")
_HASH = re.compile(rb"[0-9a-f]{6,}|[0-9A-F]{16,}")

_TAB, _NEWLINE, _ZERO, _A = b"\t\n0a"
_INFERRED = tuple(b"INF-")
_IS_TEXT, _IS_ODD = np.uint64(1 << 63), np.uint64(1 << 62)
_MOST_DIGITS, _FEWEST_HEX_DIGITS = 18, 8
_MULTIPLIER = np.uint64(0x9E3779B97F4A7C15)


class UnknownCode(Exception):
    def __init__(self, text: bytes, row: int, column: int) -> None:
        self.text, self.row, self.column = text[:40].decode(errors="replace"), row, column


def allele_of(cell: bytes) -> bytes | None:
    """The allele's label in one spelling; `MISSING`; or None for what is neither."""
    cell = cell.strip().removeprefix(b"INF-") or cell.strip()
    if _MISSING.fullmatch(cell):
        return MISSING
    if number := _NUMBER.fullmatch(cell):
        return number[1] + number[2]
    if _HASH.fullmatch(cell):
        return cell.lower()
    if len(parts := re.split(rb"[;,]", cell)) > 1:
        alleles = set(map(allele_of, parts))
        return None if None in alleles else alleles.pop() if len(alleles) == 1 else MISSING
    return None


def keys_of(rows: list[bytes], is_wanted: Array) -> Array:
    """The keys of the wanted columns. Each row must have one tab fewer than there are columns."""
    text = b"\n".join([*rows, b""])
    keys, starts, has_odd_cells = _scanned(text, len(rows), is_wanted)
    if has_odd_cells:
        places = np.flatnonzero(keys & _IS_ODD)
        _, firsts, which = np.unique(keys[places], return_index=True, return_inverse=True)
        cell = re.compile(rb"[^\t\n]*")
        cells = [cell.findall(text, at, at + 200)[0] for at in starts[places[firsts]].tolist()]
        labels = list(map(allele_of, cells))
        if unknown := [(firsts[k], cells[k]) for k, label in enumerate(labels) if label is None]:
            first, shown = min(unknown)
            row, column = divmod(int(places[first]), len(keys) // len(rows))
            raise UnknownCode(shown, row, column)
        spelled = b"".join(label + b"\n" for label in labels if label is not None)
        keys[places] = _scanned(spelled, len(labels), np.ones(1, np.bool_))[0][which]
    return keys.reshape(len(rows), -1)


def _scanned(text: bytes, rows: int, is_wanted: Array) -> tuple[Array, Array, bool]:
    count = rows * int(is_wanted.sum())
    keys, starts = np.empty(count, np.uint64), np.empty(count, np.uint32)
    return keys, starts, _scan(np.frombuffer(text, np.uint8), rows, is_wanted, keys, starts)


@kernel
def _scan(text: Array, rows: int, is_wanted: Array, keys: Array, starts: Array) -> bool:
    """Each wanted cell's key and start. Returns whether any is odd."""
    at = cell = uint64(0)
    one, all_keys = uint64(1), uint64(0)
    for _ in range(rows):
        for column in range(len(is_wanted)):
            start, key = at, uint64(0)
            while uint64(text[at] - _ZERO) < uint64(10):
                key = uint64(10) * key + uint64(text[at] - _ZERO)
                at += one
            if (text[at] != _TAB and text[at] != _NEWLINE) or at - start > uint64(_MOST_DIGITS):
                while text[at] != _TAB and text[at] != _NEWLINE:
                    at += one
                key = _key_of_text(text[int64(start) : int64(at)])
            if is_wanted[column]:
                keys[cell], starts[cell] = key, start
                all_keys |= key
                cell += one
            at += one
    return (all_keys & _IS_ODD) != 0


@inline
def _key_of_text(cell: Array) -> int:
    is_inferred = len(cell) > len(_INFERRED)
    for k in range(len(_INFERRED) * is_inferred):
        is_inferred &= cell[k] == _INFERRED[k]
    cell = cell[len(_INFERRED) * is_inferred :]
    number = mixed = uint64(0)
    digits = letters = 0
    for byte in cell:
        digits += 0 <= byte - _ZERO < 10
        letters += 0 <= byte - _A < 6
        number = uint64(10) * number + uint64(byte - _ZERO)
        mixed = (mixed ^ (mixed >> uint64(29)) ^ uint64(byte)) * _MULTIPLIER
    if digits == len(cell) <= _MOST_DIGITS:
        return number
    is_hash = letters > 0 and digits + letters == len(cell) >= _FEWEST_HEX_DIGITS
    return (mixed >> uint64(2)) | _IS_TEXT | (uint64(0) if is_hash else _IS_ODD)
