"""Tables with a taxon in each row, as a spreadsheet, R or pandas saves them; and our own.

The taxa's names tell a table's separator, and the column that names its rows.
"""

import csv
from collections import Counter
from collections.abc import Iterable
from contextlib import closing
from pathlib import Path

from ninja_py.errors import InputError
from ninja_py.formats.name_index import NameIndex, composed
from ninja_py.formats.names import format_ending, looks_like_formula
from ninja_py.formats.text.sniffer import possible_separators, split_cells, whole_lines
from ninja_py.formats.text.stream import Stream
from ninja_py.monitor import Monitor

Rows = list[list[str]]


def read_rows(path: str, taxa: NameIndex, monitor: Monitor) -> Rows:
    """Those that are not blank. A file with no separator has none."""

    def rows_under(separator: bytes) -> Rows:
        rows = ([as_text(cell, taxa) for cell in row] for row in split_cells(text, separator))
        return list(filter(any, rows))

    def fit(rows: Rows) -> tuple[list[int], bool]:
        """Greatest for the right separator."""
        return [count for _, count in taxa_named(rows, taxa)[:1]], any(row[1:] for row in rows)

    with closing(Stream(path, monitor)) as stream:
        lines, separators = possible_separators(list(whole_lines(stream)))
    try:
        text = [composed(line.decode()) + "\n" for line in lines]
        return max(map(rows_under, separators), key=fit, default=[])
    except (csv.Error, ValueError) as error:
        raise stream.error(f"the table cannot be read ({error}); save it as UTF-8 CSV") from None


def taxa_named(rows: Rows, taxa: NameIndex) -> list[tuple[int, int]]:
    """For each column that has any, how many taxa it names; the leftmost first among equals."""
    cells = {cell for row in rows for cell in enumerate(row)}
    found = {(column, taxa.find(text)) for column, text in cells}
    return Counter(sorted(column for column, place in found if place is not None)).most_common()


def values_by_taxon(
    source: str, rows: Rows, key: int, column: int, taxa: NameIndex
) -> dict[int, str]:
    """A row that has a taxon's very name in column `key` overrules those that only resemble it."""
    names = [cell_of(row, key) for row in rows]
    has_own_row = {taxa.find(name) for name in names if taxa.is_exact(name)}
    values: dict[int, str] = {}
    for name, row in zip(names, rows, strict=True):
        taxon, value = taxa.find(name), cell_of(row, column)
        if taxon is None or (taxon in has_own_row and not taxa.is_exact(name)):
            continue
        if values.setdefault(taxon, value) != value:
            raise InputError(f"{source}: {name!r} has two rows that disagree; keep one")
    return values


def cell_of(row: list[str], column: int) -> str:
    return row[column] if column < len(row) else ""


def as_text(cell: str, taxa: NameIndex) -> str:
    """The reverse of `as_cell`, for a cell that has lost its quotes."""
    cell = cell.strip()
    is_escaped = cell.startswith("'") and not taxa.is_exact(cell) and looks_like_formula(cell)
    return cell[1:] if is_escaped else cell


def as_cell(text: str, separator: str) -> str:
    """No spreadsheet will run it. It has quotes only in need, as some viewers keep them."""
    text = "'" + text if looks_like_formula(text) else text
    # A spreadsheet would take off a name's own quotes, and run what is in them.
    if text.startswith('"') or separator in text or "\n" in text:
        return '"' + text.replace('"', '""') + '"'
    return text


def format_rows(rows: Iterable[Iterable[object]], output: Path | None) -> str:
    """With tabs, unless the output's ending asks for commas."""
    separator = "," if format_ending(output) == ".csv" else "\t"
    return "".join(
        separator.join(as_cell(str(cell), separator) for cell in row) + "\n" for row in rows
    )
