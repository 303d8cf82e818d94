"""Working out from its first lines how a table of distances is laid out.

A wrong guess cannot give a wrong tree: the readers hold every later line to the shape chosen.
"""

import re
from collections.abc import Iterator
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from ninja_py.formats.text.fields import Chunk, Dialect, parse_text
from ninja_py.formats.text.numbers import BLANK, MISSING, TEXT, WHITE_SPACE
from ninja_py.formats.text.stream import Stream

_SAMPLE_LINES = 24
_MOST_TITLES = 8
_ROWS_TO_JUDGE = 6
_CELLS_TO_JUDGE, _BYTES_TO_JUDGE = 200, 20_000
_POINT, _COMMA, _TAB, _SEMICOLON = b".,\t;"
_SEPARATORS = (_TAB, _SEMICOLON, _COMMA, WHITE_SPACE)
_DIALECTS = [Dialect(separator, point) for separator in _SEPARATORS for point in (_POINT, _COMMA)]
_DISTANCE_HEADING = re.compile(rb"(?i)(mash.?|snp.?)?dist(ance)?s?")


class Line:
    """One of the first lines, without the blank cells at its end."""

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
        return self._chunk.texts(self._index, self._margin + self.width, self._dialect)[
            self._margin :
        ]

    @property
    def pair(self) -> list[bytes]:
        return self._chunk.texts(self._index, 2, self._dialect)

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

    def has_value(self, cell: int) -> bool:
        return cell < self.width and self.bits[cell] not in (BLANK, MISSING)


@dataclass(frozen=True)
class Table:
    dialect: Dialect
    # The lines before the first row, and the empty columns to its left.
    header_lines: int
    margin: int
    columns: list[bytes] | None
    has_labels: bool
    rows: list[Line]
    is_whole: bool


@dataclass(frozen=True)
class PairList:
    dialect: Dialect
    header_lines: int
    value_column: int


def find_shape(stream: Stream, kinds: tuple[type, ...], has_names: bool) -> Table | PairList | None:
    """The first reading, as one of these `kinds`, that fits the first lines."""
    peeked = stream.peek_lines(_SAMPLE_LINES)
    filled = [number for number, line in enumerate(peeked) if line.strip()]
    sample, is_whole = peeked[: filled[:_SAMPLE_LINES][-1] + 1], len(filled) < _SAMPLE_LINES
    text = b"\n".join(sample)
    dialects = _likeliest_first(b"\n".join(line[:_BYTES_TO_JUDGE] for line in sample))
    for dialect in dialects:
        chunk = parse_text(text, dialect)
        for shape in _shapes(chunk, dialect, is_whole, has_names):
            if isinstance(shape, kinds):
                _refuse_thousands(stream, chunk, shape)
                _refuse_line_breaks(stream, chunk, shape)
                return shape
    if kinds == (PairList,):
        # We were told that it is one, so the names may be anything.
        first = Line(parse_text(text, dialects[0]), 0, dialects[0])
        return PairList(dialects[0], int(not first.holds_data), 2)
    return None


def same_name(column: bytes, label: bytes) -> bool:
    """R makes column names into identifiers, and people write headings in capitals."""
    as_identifier = re.sub(rb"[^\w.]", b".", label).removeprefix(b"X")
    return column.lower() == label.lower() or column.removeprefix(b"X") == as_identifier


def _likeliest_first(text: bytes) -> list[Dialect]:
    chunks = {dialect: parse_text(text, dialect) for dialect in _DIALECTS}

    def badness(dialect: Dialect) -> tuple[bool, float]:
        chunk = chunks[dialect]
        lines = [Line(chunk, index, dialect) for index in range(len(chunk.lines) - 1)]
        numbers = sum(int((~np.isnan(line.bits[1:].view(np.float32))).sum()) for line in lines)
        words = sum(int((line.bits[2:] == TEXT).sum()) for line in lines[len(lines) // 2 :])
        return numbers == 0, words / max(numbers, 1)

    def count_numbers(dialect: Dialect) -> int:
        chunk = chunks[dialect]
        return int((~np.isnan(chunk.values[: chunk.lines["fields"][-1]].view(np.float32))).sum())

    best_points = [
        max(Dialect(separator, _POINT), Dialect(separator, _COMMA), key=count_numbers)
        for separator in _SEPARATORS
    ]
    return sorted(best_points, key=badness)


def _shapes(
    chunk: Chunk, dialect: Dialect, is_whole: bool, has_names: bool
) -> Iterator[Table | PairList]:
    indices = range(len(chunk.lines) - 1)
    margins = [int((Line(chunk, index, dialect).bits != BLANK).argmax()) for index in indices]
    # In a triangle without labels the blanks on the left are cells.
    margin = min(margins[1:][-_ROWS_TO_JUDGE:], default=0) * (not has_names)
    lines = [Line(chunk, index, dialect, margin) for index in indices]
    for start, first in enumerate(lines):
        above, below = lines[start - 1] if start else None, lines[start + 1 :]
        if above and (above.holds_data or (start > _MOST_TITLES and above.label[:1] != b"#")):
            return
        if not first.width:
            continue
        if heading := _heading(first, below):
            yield Table(dialect, start + 1, margin, *heading, below, is_whole)
        rows = lines[start:]
        if has_names and all(row.is_numeric_from(0) for row in rows):
            yield Table(dialect, start, margin, None, False, rows, is_whole)
        elif _is_labelled_square(rows, is_whole):
            if above and above.width >= first.width - 1 > 2:
                # Names that match none of the rows; the reader says so.
                columns = above.texts[1 - first.width :]
                yield Table(dialect, start, margin, columns, True, rows, is_whole)
            yield Table(dialect, start, margin, None, True, rows, is_whole)
        if not margin and _are_pairs(rows, is_whole, above):
            named = [
                k
                for k, text in enumerate(above.texts if above else [])
                if k >= 2 and _DISTANCE_HEADING.fullmatch(text)
            ]
            is_heading = above is not None and above.width == first.width
            names = {name for row in rows for name in row.pair}
            # Not a heading, but a first pair whose value the reader must refuse.
            is_pair = bool(above and is_heading and names & set(above.pair))
            yield PairList(dialect, start - is_pair, named[0] if named and is_heading else 2)
        if (first.width > 1 and all(row.is_numeric_from(0) for row in rows)) or (
            rows[1:] and [row.width for row in rows[:2]] == [1, 2] and first.is_numeric_from(0)
        ):
            yield Table(dialect, start, margin, None, False, rows, is_whole)


def _heading(line: Line, below: list[Line]) -> tuple[list[bytes], bool] | None:
    """If the line names the columns of those below: the names, and whether rows have labels."""
    rows = below[: min(_ROWS_TO_JUDGE, max(line.width - 1, 1))]
    if not rows or not all(row.is_numeric_from(1) for row in rows):
        return None
    if all(row.width > 1 and row.bits[1] == TEXT for row in rows):
        return None
    names, widest = line.texts, max(row.width for row in below[:_ROWS_TO_JUDGE])
    labels = [row.label for row in rows]
    if len(below) > len(names) + 2 or widest > len(names) + 1:
        return None
    is_square = all(row.width == widest for row in below[: widest - 1]) and rows[0].has_value(1)
    if is_square and len(below) < widest and len(below) > 1 and widest - 1 == len(below):
        columns = names[1 - widest :]
    else:
        has_corner = not names[0] or names[0] in names[1:] or names[0] not in labels
        columns = names[has_corner and widest <= len(names) :]
    known = set(columns)
    # A bare matrix is symmetric too, so its first row and column could pass for names.
    if len(columns) < len(names) and line.has_value(0) and line.bits[0] != TEXT:
        known, columns = set(), []
    if (
        columns
        and all(
            label in known or same_name(column, label)
            for column, label in zip(columns, labels, strict=False)
        )
        and len(below) <= len(columns) + (not line.is_numeric_from(0))
    ):
        return columns, True
    is_unlabelled = all(row.is_numeric_from(0) and row.width <= len(names) for row in rows)
    if is_unlabelled and widest >= len(names) - 1 and len(below) <= len(names) and all(names):
        if len(names) > 2 and _DISTANCE_HEADING.fullmatch(names[2]):
            return None
        # A line of numbers is a heading only if a diagonal starts below it.
        diagonal = {row.bits[k] for k, row in enumerate(rows) if k < row.width}
        own = {row.bits[k] for k, row in enumerate([line, *rows]) if k < row.width}
        is_words = not line.holds_data and rows[0].cells >= len(names)
        if is_words or (len(diagonal) == 1 < len(own) and rows[0].width == len(names) > 1):
            return names, False
    return None


def _is_labelled_square(rows: list[Line], is_whole: bool) -> bool:
    n = rows[0].width - 1
    fits = len(rows) == n if is_whole else len(rows) <= n
    is_table = all(row.width == n + 1 and row.bits[1] != TEXT for row in rows[:_ROWS_TO_JUDGE] if n)
    return n > 1 and fits and is_table and rows[0].is_numeric_from(1)


def _are_pairs(rows: list[Line], is_whole: bool, above: Line | None) -> bool:
    first = rows[0]
    if first.width < 3 or first.bits[2] == TEXT or BLANK in first.bits[:2]:
        return False
    if not all(row.cells >= 3 for row in rows[:2]):
        return False
    if any(row.width > 1 and row.bits[1] == TEXT for row in rows[:2]):
        return True
    # Names that are numbers. More lines than cells, or a heading, rule out a matrix.
    is_headed = above is not None and above.width == first.width and TEXT in above.bits
    are_whole = all(b"".join(row.pair).isdigit() for row in rows)
    is_even = all(row.cells == first.cells for row in rows)
    return are_whole and is_even and (len(rows) > first.width or (is_headed and is_whole))


def _refuse_line_breaks(stream: Stream, chunk: Chunk, shape: Table | PairList) -> None:
    """The first half of a broken row could pass for a title."""
    for index in range(shape.header_lines):
        start, stop = chunk.lines["start"][index : index + 2]
        line = Line(chunk, index, shape.dialect)
        if chunk.text[start:stop].tobytes().count(b'"') % 2 and line.label.startswith(b'"'):
            raise stream.error("a quoted name holds a line break; rename it", line.number)


def _refuse_thousands(stream: Stream, chunk: Chunk, shape: Table | PairList) -> None:
    """1,234 is a little over one in some countries, and a thousand times that in others."""
    dialect = shape.dialect
    if dialect.point == _POINT and dialect.separator != _SEMICOLON:
        return
    mark, marked = bytes([dialect.point]), []
    for index in range(shape.header_lines, len(chunk.lines) - 1):
        line = Line(chunk, index, dialect)
        texts = chunk.texts(index, min(line.width, _CELLS_TO_JUDGE), dialect)
        marked += [
            (text, line.number)
            for text, bits in zip(texts, line.bits, strict=False)
            if mark in text and bits != TEXT
        ]
    if marked and all(re.fullmatch(rb"[1-9]\d{0,2}[.,]\d{3}", text) for text, _ in marked):
        raise stream.error(
            f"in {marked[0][0].decode()!r} the {mark.decode()!r} may mark decimals or thousands; "
            "save the table without thousands separators, or with more decimals",
            marked[0][1],
        )
