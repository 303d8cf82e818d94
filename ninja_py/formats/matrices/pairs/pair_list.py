"""A pair a line, as `mash dist` writes: in any order, once or twice, with or without self pairs.

The number of taxa is known only at the end. So the pairs first go to a spool, in runs
sorted by row, and each band of rows is then gathered from all runs.
"""

import itertools
import unicodedata
from collections.abc import Iterator
from contextlib import closing
from typing import Any

import numpy as np

from ninja_py.arrays import Array, lazy_zeros
from ninja_py.compiled.jit import kernel
from ninja_py.compiled.threads import spans
from ninja_py.errors import InputError, input_changed
from ninja_py.formats.matrices import asymmetry
from ninja_py.formats.matrices.listing import Listing
from ninja_py.formats.matrices.missing_codes import CORRECT_OR_DECLARE, MissingCodes
from ninja_py.formats.matrices.pairs.name_numbers import NameNumbers
from ninja_py.formats.matrices.pairs.pair_columns import PairList
from ninja_py.formats.matrices.reader import MatrixLayout, MatrixReader, Row, Rows, check_taxa
from ninja_py.formats.settings import ReadSettings
from ninja_py.formats.text.fields import Chunk, Position, parse_stream
from ninja_py.formats.text.numbers import BLANK, MISSING, TEXT
from ninja_py.formats.text.stream import Stream
from ninja_py.matrices.scale import scale_of
from ninja_py.matrices.stores import MemoryRows
from ninja_py.sizes import MIB

_PAIR = np.dtype([("i", "u4"), ("j", "u4"), ("bits", "u4")], align=True)
_MOST_BYTES = 256 * MIB
# The scale is taken from the first positive values, laid out as a square of this side.
_SAMPLE_SIDE = 64


class PairMatrix(MatrixReader):
    layout, has_halves = MatrixLayout.LOWER_WITH_DIAGONAL, False
    listing: Listing

    def __init__(self, stream: Stream, shape: PairList, settings: ReadSettings) -> None:
        if settings.names is not None:
            raise stream.error("a list of pairs has no order to give names in; leave out --names")
        self.source, self._stream = stream.name, stream
        self._shape, self._settings, self._codes = shape, settings, MissingCodes(settings.options)
        self._name_columns = min(shape.name_columns), max(shape.name_columns)
        self._buffer_bytes = min(settings.memory, _MOST_BYTES)
        self.working_bytes = self._buffer_bytes + stream.window_bytes
        self._spool = settings.spool()
        # For each run: where its index of rows starts in the spool, and how many rows it has.
        self._runs: list[tuple[int, int]] = []
        self._rows_done = 0
        self._sample = np.empty(0, np.float32)
        self.names, self.notes, self.listing = [], [], Listing()
        with settings.monitor.phase("sorting pairs", stream.size):
            self._sort_into_runs()
        self._check_accents()
        self.n = len(self.names)
        square = np.resize(self._sample, (_SAMPLE_SIDE, _SAMPLE_SIDE))
        self._allowance = asymmetry.rounding_allowance(scale_of(MemoryRows(square)))
        self._beside_zero = asymmetry.allowance_beside_zero(self._sample, settings)

    def rows(self, threads: int, bookmark: dict[str, Any] | None = None) -> Rows:
        if bookmark and bookmark["digest"] != self._digest:
            raise input_changed(self.source)
        self._rows_done = bookmark["rows"] if bookmark else 0
        height = min(max(self._buffer_bytes // (16 * self.n), 1), self.n)
        band = np.empty((height, 2, self.n), np.uint32)
        for first, last in spans(self._rows_done, self.n, height):
            band[:, :, :last] = BLANK
            for pairs in self._pairs_of(first, last):
                if (clash := _scatter(pairs, first, band)) >= 0:
                    one, other = (self.names[pairs[clash][side]] for side in "ij")
                    raise InputError(
                        f"{self.source}: the pair {one!r} and {other!r} is given twice with "
                        "different values; keep one, and look for duplicate names"
                    )
            for i in range(first, last):
                self._rows_done = i + 1
                yield Row(i, self._merged(i, *band[i - first, :, : i + 1].view(np.float32)))

    def bookmark(self) -> dict[str, Any]:
        return {"rows": self._rows_done, "digest": self._digest}

    def digest(self) -> str:
        return self._digest

    def _sort_into_runs(self) -> None:
        stream, dialect = self._stream, self._shape.dialect
        numbers = NameNumbers(dialect.separator, self._name_columns)
        to_skip, held = self._shape.header_lines, 0
        waiting = lazy_zeros((max(self._buffer_bytes // (3 * _PAIR.itemsize), 1),), _PAIR)
        with closing(parse_stream(stream, dialect, self._settings.threads, Position())) as chunks:
            for chunk in chunks:
                skipped = min(to_skip, len(chunk.lines) - 1)
                to_skip -= skipped
                pairs = self._pairs_in(chunk, skipped, numbers)
                while len(pairs):
                    taken, pairs = pairs[: len(waiting) - held], pairs[len(waiting) - held :]
                    waiting[held : held + len(taken)] = taken
                    held += len(taken)
                    if held == len(waiting):
                        self._write_run(waiting)
                        held = 0
                self._settings.monitor.advance(stream.bytes_read)
        check_taxa(self.source, len(self.names))
        self._write_run(waiting[:held])
        self._digest = f"pairs-{chunk.start.offset}-{chunk.start.checksum:08x}"

    def _check_accents(self) -> None:
        """Two such names look the same on any screen, but would be two taxa."""
        seen: dict[str, str] = {}
        for name in itertools.filterfalse(str.isascii, self.names):
            other = seen.setdefault(unicodedata.normalize("NFC", name), name)
            if other != name:
                self._settings.stop_and_ask(
                    f"{self.source}: the accents of {name!r} are encoded in two ways, {other!a} "
                    f"and {name!a}; write it one way throughout"
                )

    def _pairs_in(self, chunk: Chunk, skipped: int, numbers: NameNumbers) -> Array:
        """The pairs after the chunk's first `skipped` lines. New taxa are added to `names`."""
        lines, column = chunk.lines[skipped:], self._shape.value_column
        is_short = np.diff(lines["fields"]) <= max(column, *self._name_columns)
        if is_short.any():
            raise self._stream.error(
                "expected two names and a distance; remove this line if it is no pair, "
                "or else the file is truncated or damaged",
                chunk.line_number(skipped + int(is_short.argmax())),
            )
        pairs = np.empty(len(lines) - 1, _PAIR)
        pairs["bits"] = chunk.values[lines["fields"][:-1] + column]
        values = pairs["bits"].view(np.float32)
        for k in np.flatnonzero(pairs["bits"] == TEXT).tolist():
            text = chunk.texts(skipped + k, column + 1)[-1]
            if (value := self._codes.value_of(text)) is None:
                shown = text[:60].decode(errors="replace")
                cause = f"{shown!r} is not a number; {CORRECT_OR_DECLARE}"
                raise self._stream.error(cause, chunk.line_number(skipped + k))
            pairs["bits"][k] = MISSING if np.isnan(value) else np.float32(value).view(np.uint32)
        both = numbers.number(chunk.text, lines["start"][:-1].copy())
        pairs["i"], pairs["j"] = both.T
        if numbers.count > len(self.names):
            check_taxa(self.source, numbers.count)
            highest = np.maximum.accumulate(both.ravel())
            for place in np.searchsorted(highest, range(len(self.names), numbers.count)).tolist():
                line = skipped + place // 2
                name = chunk.texts(line, self._name_columns[place % 2] + 1)[-1]
                self.names.append(self._stream.decode_name(name, chunk.line_number(line)))
        self.listing.add(both, len(self.names))
        if wanted := _SAMPLE_SIDE**2 - len(self._sample):
            positive = values[np.isfinite(values) & (values > 0) & ~self._codes.found_in(values)]
            self._sample = np.append(self._sample, positive[:wanted])
        return pairs

    def _write_run(self, pairs: Array) -> None:
        index, ordered = np.zeros(len(self.names) + 2, np.int64), np.empty_like(pairs)
        _sort_by_row(pairs, index, ordered)
        self._runs.append((self._spool.append(index[:-1]), len(self.names)))
        self._spool.append(ordered)

    def _pairs_of(self, first: int, last: int) -> Iterator[Array]:
        for place, rows in self._runs:
            if first < rows:
                index = self._spool.read(place + 8 * first, (min(last, rows) - first + 1,), "i8")
                start = place + 8 * (rows + 1) + _PAIR.itemsize * int(index[0])
                yield self._spool.read(start, (int(index[-1] - index[0]),), _PAIR)

    def _merged(self, i: int, down: Array, up: Array) -> Array:
        """One value for each pair. A negative one stays, for the cleaner to refuse."""
        lacks_down, lacks_up = self._codes.found_in(down), self._codes.found_in(up)
        values = np.where(lacks_down & ~np.isnan(up), up, down)
        twice = np.flatnonzero((down != up) & ~lacks_down & ~lacks_up)
        one, other = down[twice].astype(float), up[twice].astype(float)
        least, most = np.minimum(one, other), np.maximum(one, other)
        relative, absolute = self._allowance
        apart = (most - least > relative * most + absolute) & (least >= 0)
        remedy = "correct it, or use --symmetrize to take the mean"
        if self._settings.options.symmetrize:
            apart &= (least == 0) & (most > self._beside_zero)
            remedy = asymmetry.ZEROS_UNDER_SYMMETRIZE
        if apart.any():
            j = int(twice[apart.argmax()])
            raise asymmetry.not_symmetric(
                self.source, (self.names[i], self.names[j]), down[j], up[j], remedy
            )
        values[twice] = np.where(least < 0, least, (one + other) / 2)
        return values


@kernel
def _sort_by_row(pairs: Array, index: Array, ordered: Array) -> None:
    """A counting sort by the larger number. Row i ends up at `index[i] : index[i + 1]`."""
    for k in range(len(pairs)):
        index[max(pairs[k]["i"], pairs[k]["j"]) + 2] += 1
    for row in range(2, len(index)):
        index[row] += index[row - 1]
    for k in range(len(pairs)):
        row = max(pairs[k]["i"], pairs[k]["j"]) + 1
        ordered[index[row]] = pairs[k]
        index[row] += 1


@kernel
def _scatter(pairs: Array, first: int, band: Array) -> int:
    """Enter each pair by its direction; return the first that contradicts another, or -1."""
    for k in range(len(pairs)):
        i, j, bits = pairs[k]["i"], pairs[k]["j"], pairs[k]["bits"]
        row = band[max(i, j) - first, 0 if i >= j else 1]
        if row[min(i, j)] != BLANK and row[min(i, j)] != bits:
            return k
        row[min(i, j)] = bits
    return -1
