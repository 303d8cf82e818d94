"""A list of some taxa: a name on each line, a column of a table, or the headers of a FASTA file."""

import csv
import itertools
import os
import re
import sys
from collections.abc import Iterable, Iterator
from contextlib import closing
from dataclasses import dataclass

from ninja_py.errors import InputError
from ninja_py.formats.name_index import NameIndex
from ninja_py.formats.sheets import Rows, as_text, cell_of
from ninja_py.formats.text.sniffer import SAMPLE_LINES, TAB, possible_separators, split_cells
from ninja_py.formats.text.stream import Stream
from ninja_py.monitor import Monitor
from ninja_py.trees.taxa import some_of

# A file's path, or a program's names.
Listed = str | os.PathLike[str] | Iterable[str]
# The list may be a table of thousands of loci, which is not worth holding.
_COLUMNS_KEPT, _LONGEST_LINE_KEPT = 12, 1000
_PLINK_HEADING = re.compile(r"(#?FID\s+|#)IID(\s|$)")
# R and pandas head a bare column x, V1 or 0.
_HEADING = re.compile(
    r"x|V1|0|\D*?(?i:(?<![a-z])(sample|isolate|strain|taxon|taxa|tip|leaf|genome|sequence|"
    r"accession|file|label|name|i?id)s?(id|name)?(?![a-z]))\D*"
)


@dataclass(frozen=True)
class NameList:
    """Only the taxa can tell whether a comma is part of a name, so both readings are kept."""

    source: str
    lines: list[str]
    rows: Rows
    is_file: bool = True

    @classmethod
    def of(
        cls, listed: Listed, option: str, monitor: Monitor, budget: int = sys.maxsize
    ) -> "NameList":
        if not isinstance(listed, str | os.PathLike):
            return cls(option, [str(name) for name in listed], [], is_file=False)
        with closing(Stream(os.fspath(listed), monitor, budget)) as stream:
            try:
                return cls(stream.name, *_read(stream))
            except csv.Error as error:
                raise stream.error(f"it cannot be read ({error}); give one name a line") from None

    def spellings(self) -> set[str]:
        """All that could be a name."""
        cells = {cell for row in self.rows for cell in row}
        return {*self.lines, *cells, *(cell.removeprefix("'") for cell in cells)}

    def as_plinks(self, taxa: NameIndex) -> "NameList":
        """PLINK's lists begin with a family and an individual, unless a heading says otherwise."""
        has_heading = bool(self.lines and _PLINK_HEADING.match(self.lines[0]))

        def sample_on(line: str) -> str:
            words = line.split()
            if has_heading and self.lines[0].startswith("#IID"):
                spellings = [line, words[0]]
            else:
                spellings = [line, "_".join(words[:2]), *words[1:2]]
            return next(filter(taxa.is_exact, spellings), line)

        lines = list(map(sample_on, self.lines[has_heading:]))
        return NameList(self.source, lines, self.rows) if self.is_file else self

    def find(self, taxa: NameIndex) -> tuple[list[int], list[str]]:
        """The places of the listed taxa, each once; and the names that are of no taxon."""
        names = self._names(taxa) if self.is_file else self.lines
        places = {name: taxa.find(name) for name in names}
        found = [place for place in places.values() if place is not None]
        return list(dict.fromkeys(found)), [name for name in places if places[name] is None]

    def find_all(self, taxa: NameIndex, holder: str, may_be_empty: bool = False) -> list[int]:
        places, unknown = self.find(taxa)
        if unknown:
            raise self.lacked_by(holder, unknown, taxa.names[0])
        if not (places or may_be_empty):
            raise InputError(f"{self.source}: this names nobody; list some taxa, one a line")
        return places

    def lacked_by(self, holder: str, unknown: list[str], example: str) -> InputError:
        return InputError(
            f"{self.source}: {holder} has no {some_of(unknown)}; correct or delete "
            f"{'those' if unknown[1:] else 'that'}, and list one name a line, such as {example!r}"
        )

    def _names(self, taxa: NameIndex) -> list[str]:
        rows = [[as_text(cell, taxa) for cell in row] for row in self.rows]
        if len(self.lines) == len(rows) == 1 and taxa.find(self.lines[0]) is None:
            # Names side by side, or the header of an empty table.
            cells = list(filter(None, rows[0]))
            is_header = cells and _HEADING.fullmatch(cells[0]) and taxa.find(cells[0]) is None
            return [] if is_header else cells
        width = min(max(map(len, rows), default=0), _COLUMNS_KEPT)
        texts = [self.lines, *([cell_of(row, k) for row in rows] for k in range(width))]
        whole, *columns = (_Column(each, taxa, is_in_table=width > 1) for each in texts)
        best = max(columns or [whole], key=lambda column: (len(column.found), column.has_heading))
        if (len(whole.found), False) >= (len(best.found), best.has_heading):
            return whole.names
        rivals = [each.found for each in columns if 0 < len(each.found) == len(each.names)]
        if not best.has_heading and any(found != best.found for found in rivals):
            raise InputError(
                f"{self.source}: several columns hold names of taxa; give one name a line, or "
                "head the right column 'name'"
            )
        return best.names


class _Column:
    """`names` lacks blanks and comments, and a heading with all that is above it."""

    def __init__(self, cells: list[str], taxa: NameIndex, is_in_table: bool) -> None:
        places = list(map(taxa.find, cells))
        self.found = [place for place in places if place is not None]
        first = next((at for at, place in enumerate(places) if place is not None), len(cells))
        # A word above names that all have digits is no slip of the pen.
        takes_any_word = is_in_table and all(re.search(r"\d", taxa.names[k]) for k in self.found)
        headings = [
            at
            for at, cell in enumerate(cells[:first])
            if _HEADING.fullmatch(cell)
            or (self.found and takes_any_word and re.fullmatch(r"\D+", cell))
        ]
        self.has_heading = any(_HEADING.fullmatch(cells[at]) for at in headings)
        start = headings[-1] + 1 if headings else 0
        self.names = [
            cell
            for cell, place in zip(cells[start:], places[start:], strict=True)
            if place is not None or (cell and not cell.startswith("#"))
        ]


def _read(stream: Stream) -> tuple[list[str], Rows]:
    filled = ((number, line) for number, line in stream.lines() if line)
    head = list(itertools.islice(filled, SAMPLE_LINES))
    if head and head[0][1].startswith(b">"):
        headers = (each for each in itertools.chain(head, filled) if each[1].startswith(b">"))
        names = [stream.decode(line[1:].strip(), number) for number, line in headers]
        return names, [name.split()[:1] for name in names]
    first_lines, separators = possible_separators([line for _, line in head])
    separator = max(
        separators, key=lambda sign: sum(sign in line for line in first_lines), default=TAB
    )
    lines: list[str] = []

    def texts() -> Iterator[str]:
        for number, line in itertools.chain(head[len(head) - len(first_lines) :], filled):
            text = stream.decode(line, number)
            lines.append((text[:_LONGEST_LINE_KEPT] if separator in line else text).strip())
            yield text + "\n"

    rows = split_cells(texts(), separator)
    return lines, [
        [cell.strip() for cell in (row[:_COLUMNS_KEPT] if at else row)]
        for at, row in enumerate(rows)
    ]
