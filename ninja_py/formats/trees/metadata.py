"""A table of facts about taxa: a header, and each taxon's name in the first column."""

import csv
from contextlib import closing

from ninja_py.formats.text.stream import Stream
from ninja_py.monitor import Monitor


def read_column(path: str, column: str | None, monitor: Monitor) -> tuple[str, dict[str, str]]:
    """The column's heading and each taxon's value in it. The default is the second column."""
    with closing(Stream(path, monitor)) as stream:
        try:
            lines = b"".join(stream.pieces()).decode().splitlines(keepends=True)
            header = next((line for line in lines if line.strip()), "")
            separator = "\t" if "\t" in header else max(",;", key=header.count)
            rows = [
                [cell.strip() for cell in row] for row in csv.reader(lines, delimiter=separator)
            ]
        except (UnicodeDecodeError, csv.Error) as error:
            raise stream.error(
                f"the table cannot be read ({error}); save it as UTF-8 CSV"
            ) from None
    headings, *rows = [row for row in rows if any(row)] or [[]]
    if len(headings) < 2:
        raise stream.error("expected a header, and a column of names with others beside it")
    if column is not None and column not in headings[1:]:
        raise stream.error(f"there is no column {column!r}; choose from {', '.join(headings[1:])}")
    place = headings.index(column, 1) if column is not None else 1
    values: dict[str, str] = {}
    for row in rows:
        value = row[place] if place < len(row) else ""
        if values.setdefault(row[0], value) != value:
            raise stream.error(f"{row[0]!r} has two rows that disagree; keep one")
    return headings[place], values
