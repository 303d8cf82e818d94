"""The first lines of a table or a list of pairs, by which its layout is judged."""

from functools import cached_property

import numpy as np

from ninja_py.formats.text.fields import Chunk, Dialect, parse_text
from ninja_py.formats.text.numbers import BLANK, MISSING, TEXT, WHITE_SPACE
from ninja_py.formats.text.stream import Stream

SAMPLE_LINES = 24
ROWS_TO_JUDGE = 6
POINT, COMMA, TAB, SEMICOLON = b".,\t;"
_BYTES_TO_JUDGE = 20_000
_SEPARATORS = (TAB, SEMICOLON, COMMA, WHITE_SPACE)


class Line:
    """One of the first lines, without its `margin` of empty columns or its blank last cells."""

    def __init__(self, chunk: Chunk, index: int, dialect: Dialect, margin: int = 0) -> None:
        self._chunk, self._index, self._dialect, self._margin = chunk, index, dialect, margin
        first, last = chunk.lines["fields"][index : index + 2]
        bits = chunk.values[first + margin : last]
        self.cells = len(bits)
        self.bits = bits[: np.flatnonzero(bits != BLANK).max(initial=-1) + 1]
        self.width = len(self.bits)
        self.number = int(chunk.lines["number"][index]) + 1

    @cached_property
    def texts(self) -> list[bytes]:
        return self.first_texts(self.width)

    def first_texts(self, count: int) -> list[bytes]:
        return self._chunk.texts(self._index, self._margin + count, self._dialect)[self._margin :]

    @cached_property
    def label(self) -> bytes:
        return self._chunk.texts(self._index, self._margin + 1, self._dialect)[-1]

    def is_numeric_from(self, first: int) -> bool:
        """A stray word among many numbers is an error for the reader to name."""
        is_word = self.bits[first:] == TEXT
        return bool(is_word.sum() <= len(is_word) // 3 and (first or not is_word[:1].any()))

    @property
    def holds_data(self) -> bool:
        """Such a line is never passed over as a title."""
        is_number = self.bits != TEXT
        if self.width < 3 or self.label.startswith(b"#"):
            return bool(self.width and is_number.all())
        return bool(is_number[-1] or is_number[2:4].all())

    @property
    def has_any_number(self) -> bool:
        return not np.isnan(self.bits.view(np.float32)).all()

    def numbers_the_columns_of(self, row: "Line") -> bool:
        """Whether this is the header 0, 1, 2 ... that pandas and MEGA put over rows with names."""
        if self.width < 3 or not (row.has_word(0) or row.has_word(1)):
            return False
        return counts_up([text for text in self.texts if text])

    def has_value(self, cell: int) -> bool:
        return cell < self.width and self.bits[cell] not in (BLANK, MISSING)

    def has_word(self, cell: int) -> bool:
        return cell < self.width and self.bits[cell] == TEXT

    def has_number(self, cell: int) -> bool:
        return self.has_value(cell) and not self.has_word(cell)


def counts_up(texts: list[bytes]) -> bool:
    """Whether these are the labels that programs give by default: from 0, or from 1."""
    return any(texts == [b"%d" % (first + k) for k in range(len(texts))] for first in (0, 1))


def lines_of(chunk: Chunk, dialect: Dialect, margin: int = 0) -> list[Line]:
    return [Line(chunk, index, dialect, margin) for index in range(len(chunk.lines) - 1)]


def first_lines(stream: Stream) -> tuple[list[bytes], bool]:
    """The sample of the stream's lines, and whether it is all of them."""
    peeked = stream.peek_lines(SAMPLE_LINES)
    filled = [number for number, line in enumerate(peeked) if line.strip()]
    return peeked[: filled[:SAMPLE_LINES][-1] + 1], len(filled) < SAMPLE_LINES


def likeliest_dialects(sample: list[bytes]) -> list[Dialect]:
    """Each separator with its likelier decimal mark; the one that leaves fewest words first."""
    text = b"\n".join(line[:_BYTES_TO_JUDGE] for line in sample)
    choices = [(Dialect(separator, POINT), Dialect(separator, COMMA)) for separator in _SEPARATORS]
    chunks = {dialect: parse_text(text, dialect) for both in choices for dialect in both}

    def badness(dialect: Dialect) -> tuple[bool, float]:
        lines = lines_of(chunks[dialect], dialect)
        numbers = sum(int((~np.isnan(line.bits[1:].view(np.float32))).sum()) for line in lines)
        words = sum(int((line.bits[2:] == TEXT).sum()) for line in lines[len(lines) // 2 :])
        return numbers == 0, words / max(numbers, 1)

    def count_numbers(dialect: Dialect) -> int:
        chunk = chunks[dialect]
        return int((~np.isnan(chunk.values[: chunk.lines["fields"][-1]].view(np.float32))).sum())

    return sorted((max(both, key=count_numbers) for both in choices), key=badness)
