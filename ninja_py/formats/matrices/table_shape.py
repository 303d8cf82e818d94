"""Working out from its first lines how a table of distances is laid out.

A wrong guess cannot give a wrong tree: the readers hold every later line to the shape chosen.
"""

import re
from collections.abc import Iterator
from dataclasses import dataclass, replace
from typing import Literal

from ninja_py.formats.matrices.pair_columns import PairList, pairs_from
from ninja_py.formats.matrices.sample_lines import (
    POINT,
    ROWS_TO_JUDGE,
    SEMICOLON,
    Line,
    counts_up,
    first_lines,
    likeliest_dialects,
    lines_of,
)
from ninja_py.formats.matrices.table_heading import read_heading
from ninja_py.formats.text.fields import Chunk, Dialect, parse_text
from ninja_py.formats.text.numbers import BLANK, TEXT
from ninja_py.formats.text.stream import Stream

_MOST_TITLES = 8
_CELLS_TO_JUDGE = 200
# A comment, or three words in a row.
_NOTE = re.compile(rb"\s*#|.*?[A-Za-z]{2}[.:]? [A-Za-z]+ [A-Za-z]{2}")


@dataclass(frozen=True)
class Table:
    dialect: Dialect
    # The lines before the first row, and the empty columns to its left.
    header_lines: int
    margin: int
    # The first rows, and whether they are all.
    rows: list[Line]
    is_whole: bool
    # The text above the columns' names, and in the corner.
    titles: list[bytes]
    columns: list[bytes] | None = None
    # What the first cell of each row holds.
    labels: Literal["names", "row numbers"] | None = None
    # For labelled rows under no header, which show how many taxa there are only by their shape.
    triangle: Literal["lower", "upper"] | None = None


def find_shape(stream: Stream, kinds: tuple[type, ...], has_names: bool) -> Table | PairList | None:
    """The first reading, as one of these `kinds`, that fits the first lines."""
    for sample, is_whole in _samples(stream):
        for dialect in likeliest_dialects(sample):
            chunk = parse_text(b"\n".join(sample), dialect)
            for shape in _shapes(chunk, dialect, is_whole, has_names):
                if isinstance(shape, kinds):
                    refuse_thousands(stream, shape)
                    _refuse_line_breaks(stream, chunk, shape)
                    return shape
    return None


def _samples(stream: Stream) -> Iterator[tuple[list[bytes], bool]]:
    """The first lines as they are, and then without any notes that follow a small table."""
    sample, is_whole = first_lines(stream)
    yield sample, is_whole
    has_values = [re.search(rb"[\s,;]\d[^A-DF-Za-df-z]*$", line[-200:]) for line in sample]
    for end in range(2, len(sample)):
        if any(has_values[:end]) and not has_values[end] and _NOTE.match(sample[end][:200]):
            yield sample[:end], True
            return


def _shapes(
    chunk: Chunk, dialect: Dialect, is_whole: bool, has_names: bool
) -> Iterator[Table | PairList]:
    """Every reading that fits, the likeliest first. Each line in turn is tried as the first."""
    margins = [int((line.bits != BLANK).argmax()) for line in lines_of(chunk, dialect)]
    # In a triangle without labels the blanks on the left are cells.
    margin = min(margins[1:][-ROWS_TO_JUDGE:], default=0) * (not has_names)
    lines = lines_of(chunk, dialect, margin)
    for start, first in enumerate(lines):
        above, rows = lines[start - 1] if start else None, lines[start:]
        if above and above.numbers_the_columns_of(first):
            above = None
        if above and (above.holds_data or (start > _MOST_TITLES and above.label[:1] != b"#")):
            return
        if not first.width:
            continue
        titles = [b" ".join(line.first_texts(20)).strip() for line in lines[:start]]
        bare = Table(dialect, start, margin, rows, is_whole, titles)
        pairs = None if margin else pairs_from(lines, start, dialect, is_whole)
        are_numbers = all(row.is_numeric_from(0) for row in rows)
        if headed := _headed_table(bare):
            yield headed
        if pairs and pairs.name_columns[0]:
            yield pairs
        if has_names and are_numbers:
            yield bare
        elif _is_labelled_square(rows, is_whole):
            yield _labelled_square(bare, above)
        if pairs:
            yield pairs
        has_column_of_words = any(
            all(row.has_word(k) for row in rows) for k in range(min(first.width, _CELLS_TO_JUDGE))
        )
        if (first.width > 1 and are_numbers and not has_column_of_words) or _opens_bare_triangle(
            rows
        ):
            yield bare
        if (triangle := _labelled_triangle(rows)) and not (above and above.width >= len(rows) > 2):
            yield replace(bare, labels="names", triangle=triangle)


def _headed_table(bare: Table) -> Table | None:
    """The table whose header is the first of these rows, if that is one."""
    header, *rows = bare.rows
    heading = read_heading(header, rows)
    if heading is None:
        return None
    corner = b" ".join(header.texts[: header.width - len(heading.columns)])
    return replace(
        bare,
        header_lines=bare.header_lines + 1,
        rows=rows,
        titles=[*bare.titles, corner],
        columns=heading.columns,
        labels="names" if heading.rows_have_labels else None,
    )


def _labelled_square(bare: Table, above: Line | None) -> Table:
    n = bare.rows[0].width - 1
    if above is None or not above.width >= n > 2:
        return replace(bare, labels="names")
    # Names that match none of the rows. Unless those are only numbered, the reader says so.
    return replace(
        bare,
        titles=bare.titles[:-1],
        columns=above.texts[-n:],
        labels="row numbers" if counts_up([row.label for row in bare.rows]) else "names",
    )


def _is_labelled_square(rows: list[Line], is_whole: bool) -> bool:
    n = rows[0].width - 1
    fits = len(rows) == n if is_whole else len(rows) <= n
    is_table = all(row.width == n + 1 and not row.has_word(1) for row in rows[:ROWS_TO_JUDGE])
    return n > 1 and fits and is_table and rows[0].is_numeric_from(1)


def _opens_bare_triangle(rows: list[Line]) -> bool:
    return [row.width for row in rows[:2]] == [1, 2] and rows[0].is_numeric_from(0)


def _labelled_triangle(rows: list[Line]) -> Literal["lower", "upper"] | None:
    """Which triangle the rows make, if each is a name and then numbers."""
    if len(rows) < 3 or not any(row.has_word(0) for row in rows):
        return None
    if not all(row.is_numeric_from(1) for row in rows):
        return None
    widths, steps = [row.width for row in rows[:ROWS_TO_JUDGE]], range(ROWS_TO_JUDGE)
    if widths[0] <= 2 and all(
        width == widths[0] + k for k, width in zip(steps, widths, strict=False)
    ):
        # Above rows that all end with their diagonal, a lone word is a title.
        is_title = widths[0] == 1 and len({row.bits[-1] for row in rows[1:]}) == 1
        return None if is_title else "lower"
    is_ragged = all(width == widths[0] - k for k, width in zip(steps, widths, strict=False))
    is_padded = widths[0] == widths[1] and not any(row.has_value(1) for row in rows[1:])
    return "upper" if widths[0] > 2 and (is_ragged or is_padded) else None


def _refuse_line_breaks(stream: Stream, chunk: Chunk, shape: Table | PairList) -> None:
    """The first half of a broken row could pass for a title."""
    for index in range(shape.header_lines):
        start, stop = chunk.lines["start"][index : index + 2]
        line = Line(chunk, index, shape.dialect)
        if chunk.text[start:stop].tobytes().count(b'"') % 2 and line.label.startswith(b'"'):
            raise stream.error("a quoted name holds a line break; rename it", line.number)


def refuse_thousands(stream: Stream, shape: Table | PairList) -> None:
    """1,234 is a little over one in some countries, and a thousand times that in others."""
    dialect = shape.dialect
    if dialect.point == POINT and dialect.separator != SEMICOLON:
        return
    mark = bytes([dialect.point])
    marked = [
        (text, row.number)
        for row in shape.rows
        for text, bits in zip(row.first_texts(_CELLS_TO_JUDGE), row.bits, strict=False)
        if mark in text and bits != TEXT
    ]
    if marked and all(re.fullmatch(rb"[1-9]\d{0,2}[.,]\d{3}", text) for text, _ in marked):
        raise stream.error(
            f"in {marked[0][0].decode()!r} the {mark.decode()!r} may mark decimals or thousands; "
            "save the table without thousands separators, or with more decimals",
            marked[0][1],
        )
