"""Telling from its first rows how a table of profiles is laid out, and that it is no matrix."""

import re
from dataclasses import dataclass
from functools import cached_property

from ninja_py.formats.calls.allele_labels import TYPING_CODE, allele_of
from ninja_py.formats.calls.cells import TAB, rows_of, separator_of
from ninja_py.formats.calls.loci import likely_loci
from ninja_py.formats.settings import ReadSettings
from ninja_py.formats.text.stream import Stream

MLST_CALL = re.compile(rb"([^\t()]+)\(([^\t()]*)\)")
# File, scheme and ST.
MLST_COLUMNS = 3
TRANSPOSED_CORNER = "#GeneId"

_TYPING_CORNER = re.compile(r"FILE|#Name|#ID|#GeneId|ST|Sample ID")
_NAMING_CORNER = re.compile(r"(?i)#?(sample|isolate|strain|genome|file)?s?.?(id|name)?")
_PAIR_HEADING = re.compile(r"(?i)(.*[^a-z])?(dist(ance)?s?|snps?|diff(erence)?s?|ani|weight|value)")
_MATRIX_OPTIONS = (
    "missing",
    "pair_columns",
    "similarity",
    "no_similarity",
    "symmetrize",
    "triangle",
)
_FIRST_ROWS, _MOST_TITLES, _ROWS_TO_COMPARE = 24, 8, 6
# Every table comes this way, and a matrix may have 100,000 columns.
_COLUMNS_TO_JUDGE, _LONG_LINE_BYTES = 200, 200_000
# Fewer columns of numbers could be a list of pairs.
_FEWEST_LOCI, _PLENTY_OF_LOCI = 3, 5


@dataclass(frozen=True)
class Shape:
    separator: bytes
    # The number of the line with the headings; 0 for `mlst`, which has none.
    header_line: int
    headings: list[str]
    # The first rows, with tabs between their cells; and whether they are all.
    rows: list[bytes]
    is_whole: bool

    @property
    def is_mlst(self) -> bool:
        return not self.header_line

    @cached_property
    def first_cells(self) -> list[list[bytes]]:
        return [row.split(TAB, _COLUMNS_TO_JUDGE)[:_COLUMNS_TO_JUDGE] for row in self.rows]

    @cached_property
    def labels(self) -> list[bytes]:
        return [cells[0] for cells in self.first_cells]

    def columns(self, count: int) -> list[tuple[bytes, ...]]:
        """What the first rows hold in so many of the columns after the names."""
        rows = [row.split(TAB, count + 1)[1 : count + 1] for row in self.rows]
        return list(zip(*(row for row in rows if len(row) == count), strict=True)) or [()] * count


def find_shape(stream: Stream) -> Shape | None:
    """None if there are no rows."""
    is_wide = len(stream.first_lines[-1]) > _LONG_LINE_BYTES
    wanted = _ROWS_TO_COMPARE + 1 if is_wide else _FIRST_ROWS
    lines = stream.peek_lines(wanted)
    filled = [number for number, line in enumerate(lines, 1) if line.strip()]
    lines, is_whole = lines[: filled[:wanted][-1]], len(filled) < wanted
    separator = separator_of([line for line in lines if line.strip()])
    numbered = list(rows_of(lines, separator))
    if not (rows := [row for _, row in numbered]):
        return None
    if _is_mlst_line(next((row for row in rows if row.count(TAB) >= MLST_COLUMNS), b"")):
        return Shape(separator, 0, [], rows, is_whole)
    titles = 0
    if sorted(row.count(TAB) for row in rows)[len(rows) // 2] > 1:
        while titles < min(_MOST_TITLES, len(rows) - 1) and TAB not in rows[titles].strip():
            titles += 1
    headings = [cell.strip() for cell in rows[titles].decode(errors="replace").split("\t")]
    below = rows[titles + 1 :]
    # R leaves the corner cell out.
    if all(row.count(TAB) == len(headings) for row in below) and any(r[-1:] != TAB for r in below):
        headings.insert(0, "")
    return Shape(separator, numbered[titles][0], headings, below, is_whole)


def recognise(stream: Stream, settings: ReadSettings) -> bool:
    """A matrix comes first: whatever has a matrix's names or its diagonal is left to be one."""
    shape = find_shape(stream)
    if shape is None or shape.is_mlst:
        return shape is not None
    if len(shape.headings) < 2:
        return False
    if not shape.rows:
        return bool(_TYPING_CORNER.fullmatch(shape.headings[0]))
    judged = shape.headings[1:_COLUMNS_TO_JUDGE]
    if not (loci := int(likely_loci(judged, shape.columns(len(judged))).sum())):
        return False
    if any(TYPING_CODE.fullmatch(cell) for cells in shape.first_cells for cell in cells[1:]):
        return True
    corner = shape.headings[0]
    is_from_typing = bool(_TYPING_CORNER.fullmatch(corner))
    if (
        any(name in settings.options.given() for name in _MATRIX_OPTIONS)
        or not (is_from_typing or _is_plainly_a_table(shape, loci, len(judged)))
        or _may_be_pairs(shape, loci)
        or _is_a_matrix(shape, is_from_typing)
    ):
        return False
    is_square = shape.is_whole and len(shape.rows) == len(shape.headings) - 1
    if _is_symmetric(shape, 1) or (is_square and not is_from_typing):
        raise stream.error(
            "this table could be allele profiles, or a distance matrix whose row and column names "
            "do not match; use --format profiles, or for a matrix give its rows and columns the "
            "same names, and use --format table"
        )
    if not is_from_typing and not (corner and _NAMING_CORNER.fullmatch(corner)):
        settings.monitor.warn(
            f"{stream.name}: read as allele profiles, a sample a row, because the rows and the "
            "columns have different names; if that is right, --format profiles says so"
        )
    return True


def _is_mlst_line(row: bytes) -> bool:
    """Headings may end in brackets too, but not around alleles."""
    cells = row.split(TAB, _COLUMNS_TO_JUDGE)[MLST_COLUMNS:_COLUMNS_TO_JUDGE]
    calls = [MLST_CALL.fullmatch(cell) for cell in cells if cell]
    return bool(calls) and all(call and allele_of(call[2]) is not None for call in calls)


def _as_identifier(name: str) -> str:
    """R makes column names into identifiers, and people write headings in capitals."""
    return re.sub(r"[\W_]", "", name.lower()).removeprefix("x")


def _is_a_matrix(shape: Shape, is_from_typing: bool) -> bool:
    if _is_symmetric(shape, 0):
        return True
    places = {_as_identifier(heading): k for k, heading in enumerate(shape.headings) if k}
    labels = [_as_identifier(label.decode(errors="replace")) for label in shape.labels]
    diagonal = {
        b"".join(cells[places[label] :][:1])
        for cells, label in zip(shape.first_cells, labels, strict=True)
        if label in places
    }
    # A typing program's samples and loci may both be numbered.
    are_numbered = is_from_typing and "".join(labels).isdigit()
    return bool(diagonal) and not (are_numbered and len(diagonal - {b""}) > 1)


def _is_symmetric(shape: Shape, first_column: int) -> bool:
    """Whether the first rows begin as a matrix does: a diagonal of 0, and halves that agree."""
    if len(shape.rows) > len(shape.headings) - first_column:
        return False
    rows = [cells[first_column:] for cells in shape.first_cells[:_ROWS_TO_COMPARE]]
    size = min(len(rows), *map(len, rows))
    alleles = [[allele_of(cell) for cell in row[:size]] for row in rows[:size]]
    return size > 1 and all(
        not (alleles[i][j] and alleles[j][i]) or (i != j and alleles[i][j] == alleles[j][i])
        for i in range(size)
        for j in range(i + 1)
    )


def _may_be_pairs(shape: Shape, loci: int) -> bool:
    if loci >= 2 * _PLENTY_OF_LOCI:
        return False
    labels = set(shape.labels)
    second_names = {cell for cells in shape.first_cells for cell in cells[1:3]}
    return (
        any(map(_PAIR_HEADING.fullmatch, shape.headings[1:]))
        or (not b"".join(labels).isdigit() and bool(labels & second_names))
        or (len(labels) < len(shape.labels) and loci < _PLENTY_OF_LOCI)
    )


def _is_plainly_a_table(shape: Shape, loci: int, columns: int) -> bool:
    """For a table with no sign of a typing program: even rows of mostly loci, under headings."""
    is_simple = loci == columns and not b"".join(shape.labels).isdigit()
    has_header = not any(re.fullmatch(r"[\d.,eE+-]*\d", each) for each in shape.headings[:3])
    even_rows = sum(row.count(TAB) == len(shape.headings) - 1 for row in shape.rows)
    return (
        has_header
        and 2 * even_rows > len(shape.rows)
        and loci >= (_FEWEST_LOCI if is_simple else _PLENTY_OF_LOCI)
        and 3 * loci > columns
    )
