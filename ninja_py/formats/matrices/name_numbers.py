"""Numbering the names in two fields of many lines, in a compiled hash table."""

import numpy as np

from ninja_py.arrays import Array
from ninja_py.compiled.jit import inline, int64, kernel, uint64
from ninja_py.formats.text.numbers import next_field

_FNV_PRIME = 0x100000001B3


class NameNumbers:
    """Names are numbered in order of appearance."""

    def __init__(self, separator: int, columns: tuple[int, int]) -> None:
        """`columns` are the fields of the names, in rising order."""
        self.count = 0
        self._fields = (separator, *columns)
        self._letters = np.zeros(1 << 16, np.uint8)
        # Name k is `_letters[_starts[k] : _starts[k + 1]]`.
        self._starts = np.zeros(1 << 10, np.int64)
        self._slots = np.full(4 * len(self._starts), -1, np.int32)

    def number(self, text: Array, line_starts: Array) -> Array:
        """For each line, the numbers of its two names."""
        numbers, done = np.empty((len(line_starts), 2), np.uint32), 0
        while True:
            done, self.count = _number(
                text, line_starts, self._fields, done, numbers, self._slots, self._letters,
                self._starts, self.count,
            )  # fmt: skip
            if done == numbers.size:
                return numbers
            if self.count + 1 < len(self._starts):
                self._letters = np.resize(self._letters, 2 * len(self._letters))
            else:
                self._starts = np.resize(self._starts, 2 * len(self._starts))
                self._slots = np.full(4 * len(self._starts), -1, np.int32)
                _enter_all(self._slots, self._letters, self._starts, self.count)


@inline
def _slot_of(name: Array, slots: Array, letters: Array, starts: Array) -> int:
    """The slot that holds this name, or the free one where it belongs."""
    code = uint64(len(name))
    for k in range(len(name)):
        code = (code ^ uint64(name[k])) * uint64(_FNV_PRIME)
    slot = int64((code ^ (code >> uint64(29))) & uint64(len(slots) - 1))
    while slots[slot] >= 0:
        known = letters[starts[slots[slot]] : starts[slots[slot] + 1]]
        if len(known) == len(name):
            differs = 0
            for k in range(len(name)):
                differs |= known[k] ^ name[k]
            if not differs:
                break
        slot = (slot + 1) & (len(slots) - 1)
    return slot


@kernel
def _number(
    text: Array, line_starts: Array, fields: tuple[int, int, int], done: int, numbers: Array,
    slots: Array, letters: Array, starts: Array, count: int,
) -> tuple[int, int]:  # fmt: skip
    """Stops early when a new name finds no room. Returns the fields done and the names known."""
    separator, first, second = fields
    for line in range(done // 2, len(line_starts)):
        at = int64(line_starts[line])
        for side in range(2):
            for _ in range(second - first - 1 if side else first):
                at = next_field(text, at, separator)[2] + 1
            start, stop, end = next_field(text, at, separator)
            name, at = text[start:stop], end + 1
            slot = _slot_of(name, slots, letters, starts)
            if slots[slot] < 0:
                if count + 1 == len(starts) or starts[count] + len(name) > len(letters):
                    return 2 * line, count
                for k in range(len(name)):
                    letters[starts[count] + k] = name[k]
                starts[count + 1] = starts[count] + len(name)
                slots[slot] = count
                count += 1
            numbers[line, side] = slots[slot]
    return numbers.size, count


@kernel
def _enter_all(slots: Array, letters: Array, starts: Array, count: int) -> None:
    for number in range(count):
        name = letters[starts[number] : starts[number + 1]]
        slots[_slot_of(name, slots, letters, starts)] = number
