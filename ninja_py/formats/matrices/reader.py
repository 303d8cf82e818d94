"""What every reader of a matrix gives: its rows one by one, as they stand in the file."""

import copy
from abc import ABC, abstractmethod
from collections.abc import Callable, Generator
from contextlib import closing
from dataclasses import asdict, dataclass
from enum import Enum
from typing import Any

import numpy as np

from ninja_py.arrays import Array
from ninja_py.errors import InputError
from ninja_py.formats.matrices.listing import Listing
from ninja_py.formats.text.fields import Dialect, FieldCursor, Position, parse_stream, skip_to
from ninja_py.formats.text.numbers import BLANK, TEXT
from ninja_py.formats.text.stream import Stream
from ninja_py.matrices.source import DistanceSource
from ninja_py.sizes import MAX_TAXA


class MatrixLayout(Enum):
    SQUARE = "square"
    LOWER = "lower triangle"
    LOWER_WITH_DIAGONAL = "lower triangle with diagonal"
    UPPER = "upper triangle"
    UPPER_WITH_DIAGONAL = "upper triangle with diagonal"

    def __init__(self, description: str) -> None:
        self.is_lower, self.is_upper = "lower" in description, "upper" in description
        self._has_diagonal = "diagonal" in description

    def columns(self, i: int, n: int) -> range:
        """The columns that row i holds."""
        if self.is_lower:
            return range(i + self._has_diagonal)
        return range(i + 1 - self._has_diagonal if self.is_upper else 0, n)


@dataclass
class Row:
    """The part of a row that the layout holds; valid until the next row is asked for."""

    index: int
    values: Array
    # False if all values are known to be numbers from 0 to MAX_DISTANCE.
    suspect: bool = True
    # Value k as it was written, and its line; None where the file is not text.
    written: Callable[[int], tuple[bytes, int]] | None = None


Rows = Generator[Row, None, None]


class MatrixReader(ABC):
    """`names` is complete once all rows have been read, and may be so sooner."""

    source: str
    n: int
    layout: MatrixLayout
    names: list[str]
    # The rows as they lie in the user's file, if they can be used there.
    in_place: DistanceSource | None = None
    # "zarr" or "hdf5", if it is a store of that kind.
    store_kind: str | None = None
    # The memory that reading takes, beyond what every text reader needs.
    working_bytes = 0
    # False for a list of pairs, in which neither direction is the lower half.
    has_halves = True
    # Whether the rows that it gives are the columns of the user's array.
    is_transposed = False
    # "lower" or "upper", if only that half of a square array was ever written.
    stored_half: str | None = None
    # Why the values may be similarities, as a clause, if the file hints at it.
    sign_of_similarity: str | None = None
    # For a list of pairs, what its lines show of those that it lacks.
    listing: Listing | None = None
    # What the user should hear of once all rows have been read.
    notes: list[str]

    @abstractmethod
    def rows(self, threads: int, bookmark: dict[str, Any] | None = None) -> Rows:
        """All rows, or those after the bookmark. On resuming, `names` is restored first."""

    @abstractmethod
    def bookmark(self) -> dict[str, Any]:
        """The place just after the row last given, fit for JSON."""

    @abstractmethod
    def digest(self) -> str:
        """Once all rows have been read, a checksum of the input."""

    def close(self) -> None:  # noqa: B027
        """Release whatever files the reader opened itself."""


class TextMatrixReader(MatrixReader):
    """A matrix in text, with its rows in the order of the lines."""

    def __init__(self, stream: Stream, dialect: Dialect, header_lines: int) -> None:
        """`header_lines` counts the lines before the first row, other than blank ones."""
        self.source = stream.name
        self.names, self.notes, self.working_bytes = [], [], stream.window_bytes
        self._stream, self._dialect, self._header_lines = stream, dialect, header_lines
        self._rows_done = 0
        # A row of no values that the file has no line for.
        self._empty_row = -1
        # Whatever else a reader learns on the way, and must know on resuming.
        self._learned: dict[str, Any] = {}

    @abstractmethod
    def _read_row(self, fields: FieldCursor, number: int) -> tuple[Row, int]:
        """Row `number` of the file, and how many lines it takes."""

    def rows(self, threads: int, bookmark: dict[str, Any] | None = None) -> Rows:
        start = Position()
        if bookmark:
            start = Position(**bookmark["position"])
            self._rows_done, self._learned = bookmark["rows"], bookmark["learned"]
            skip_to(self._stream, start, bookmark["stamp"])
        with closing(parse_stream(self._stream, self._dialect, threads, start)) as chunks:
            self._fields = fields = FieldCursor(chunks)
            for _ in range(0 if bookmark else self._header_lines):
                if not fields.at_end():
                    fields.advance()
            while self._rows_done < self.n:
                if self._rows_done == self._empty_row:
                    self._rows_done, self._row_lines = self._rows_done + 1, 0
                    yield Row(self._empty_row, np.empty(0, np.float32), suspect=False)
                    continue
                if fields.at_end():
                    raise self._stream.error(
                        f"expected {self.n:,} rows but the file ends after {self._rows_done:,}; "
                        "it is truncated, or its header is wrong"
                    )
                row, self._row_lines = self._read_row(fields, self._rows_done)
                self._rows_done += 1
                yield row
                fields.advance(self._row_lines)
            self._pass_over_notes(fields)
            self._row_lines, self._end = 0, fields.position()

    def _wrapped_row(self, fields: FieldCursor, number: int, labels: int) -> tuple[Row, int]:
        """A row that may run over lines, after so many `labels`. Its name must be known."""
        wanted = len(self.layout.columns(number, self.n))
        lines = fields.lines_holding(labels + wanted)
        if lines is None:
            raise self._stream.error(
                f"the row of {self.names[number]!r} has {fields.count - labels:,} distances, but a "
                f"{self.layout.value} matrix of {self.n:,} taxa needs {wanted:,} there; "
                "check the layout that the header states, and that the file is whole",
                fields.line_number,
            )
        values, odd = fields.values(lines)
        suspect = odd > int(np.isnan(values[:labels]).sum())
        return Row(number, values[labels:], suspect, lambda k: fields.field(labels + k)), lines

    def _pass_over_notes(self, fields: FieldCursor) -> None:
        """Text may follow the matrix, but nothing that could be a further row or matrix."""
        if not fields.at_end():
            self.notes.append(f"The text from line {fields.line_number} on is taken for notes")
        while not fields.at_end():
            bits = fields.values()[0].view(np.uint32)
            words = np.count_nonzero(bits == TEXT)
            is_comment = fields.line(80).lstrip().startswith(b"#") and words > 1
            if np.count_nonzero(bits != BLANK) > 2 * words and not is_comment:
                raise self._stream.error(
                    f"there is more after the {self.n:,} rows of the matrix; "
                    "correct the header, or keep one matrix a file",
                    fields.line_number,
                )
            fields.advance()

    def bookmark(self) -> dict[str, Any]:
        self._fields.advance(self._row_lines)
        self._row_lines = 0
        # The last chunk ends with a newline of ours, which is no place in the file.
        self._fields.at_end()
        return {
            "position": asdict(self._fields.position()),
            "stamp": self._stream.stamp,
            "rows": self._rows_done,
            "learned": copy.deepcopy(self._learned),
        }

    def digest(self) -> str:
        return f"text-{self._end.offset}-{self._end.checksum:08x}"


class UnlabelledRows(TextMatrixReader):
    """Rows of numbers alone, which may wrap, under a header that has given the names."""

    def _lay_out(self, layout: MatrixLayout) -> None:
        self.n, self.layout = len(self.names), layout
        check_taxa(self.source, self.n)
        self._empty_row = {MatrixLayout.LOWER: 0, MatrixLayout.UPPER: self.n - 1}.get(layout, -1)

    def _read_row(self, fields: FieldCursor, number: int) -> tuple[Row, int]:
        return self._wrapped_row(fields, number, labels=0)


def check_taxa(source: str, n: int) -> None:
    if n == 0:
        raise InputError(f"{source}: the matrix is empty; it has 0 taxa")
    if n > MAX_TAXA:
        raise InputError(f"{source}: {n:,} taxa are past the limit of {MAX_TAXA:,}; check the file")
