"""Checks on every value of an input, and the options that settle a refusal."""

from collections.abc import Iterator
from dataclasses import dataclass

import numpy as np

from ninja_py.arrays import Array
from ninja_py.errors import InputError
from ninja_py.formats.matrices.reader import MatrixReader, Row
from ninja_py.formats.text.numbers import BLANK, TEXT
from ninja_py.sizes import MAX_DISTANCE

# Programs leave this much on a diagonal, or below zero, by rounding.
_ROUNDING = 1.1e-6
_FLOAT32_ROUNDING = 2e-6
_LOWEST_PERCENT_IDENTITY = 65


@dataclass(frozen=True)
class Remedies:
    similarity: bool = False
    missing: float | None = None


class _BadValue(Exception):
    def __init__(self, row: Row, k: int, column: int, cause: str) -> None:
        """`cause` may name the value as `{value}`."""
        self.row, self.column = row.index, column
        text, self.line = row.written(k) if row.written else (f"{row.values[k]:g}".encode(), 0)
        self.cause = cause.replace("{value}", repr(text[:60].decode(errors="replace")))


class Cleaner:
    """Turns the rows of a file into distances, or refuses them."""

    def __init__(self, reader: MatrixReader, remedies: Remedies) -> None:
        # The similarity of identical taxa, 1 or 100, once a value has shown which.
        self.identity = 0.0
        self._reader, self._remedies = reader, remedies
        self._seen_percentages, self._seen_others = False, remedies.similarity

    @property
    def looks_like_percent_identity(self) -> bool:
        """A triangle has no diagonal to give similarities away."""
        return self._seen_percentages and not self._seen_others

    def cleaned(self, rows: Iterator[Row]) -> Iterator[tuple[int, int, Array]]:
        """Each row's index, first column and distances."""
        reader = self._reader
        for row in rows:
            first = reader.layout.columns(row.index, reader.n).start
            try:
                self._clean(row, first)
            except _BadValue as bad:
                raise self._explain(bad, rows) from None
            if not self._seen_others:
                self._look_at(row)
            yield row.index, first, row.values

    def _look_at(self, row: Row) -> None:
        given = row.values[(row.values != 0) & (row.values != self._remedies.missing)]
        self._seen_percentages |= len(given) > 0
        self._seen_others = bool(((given < _LOWEST_PERCENT_IDENTITY) | (given > 100)).any())

    def _clean(self, row: Row, first: int) -> None:
        values, diagonal = row.values, row.index - first
        has_diagonal = 0 <= diagonal < len(values)
        self._seen_others |= has_diagonal and values[diagonal] == 0
        missing = self._missing(row, first, diagonal) if row.suspect else None
        if self._remedies.similarity:
            if self._remedies.missing is not None:
                # skani writes 0 for "too far apart to say".
                too_far = (values == 0) & (np.arange(len(values)) != diagonal)
                missing = too_far if missing is None else missing | too_far
            self._to_distances(row, first, missing)
        if missing is not None:
            values[missing] = self._remedies.missing or 0
            if has_diagonal and missing[diagonal]:
                values[diagonal] = 0
        if has_diagonal and values[diagonal]:
            if values[diagonal] > min(_ROUNDING, 1e-3 * values.max()) and values.max() > 1e-12:
                raise _BadValue(row, diagonal, row.index, self._diagonal_cause(values, diagonal))
            values[diagonal] = 0

    def _missing(self, row: Row, first: int, diagonal: int) -> Array:
        """Refuse what is not a distance; return where values are missing, and may be."""
        values, bits = row.values, row.values.view(np.uint32)
        values[(values <= 0) & (values > -1e-12)] = 0
        # PHYLIP writes -1 where it cannot tell.
        missing = np.isnan(values) | np.isinf(values) | (values == -1)
        for k in np.flatnonzero(bits == TEXT).tolist() if row.written else ():
            assert row.written
            if not is_infinity(row.written(k)[0]):
                raise _BadValue(row, k, first + k, "is {value}, which is not a number; correct it")
            values[k] = np.inf
        wrong = ~missing & ((values < 0) | (values > MAX_DISTANCE))
        if wrong.any():
            k = int(wrong.argmax())
            what = "negative" if values[k] < 0 else f"over the limit of {MAX_DISTANCE:g}"
            raise _BadValue(row, k, first + k, f"is {{value}}, which is {what}; correct it")
        unsettled = missing.copy()
        if 0 <= diagonal < len(values):
            unsettled[diagonal] = False
        if self._remedies.missing is None and unsettled.any():
            k = int(unsettled.argmax())
            what = "infinite" if np.isinf(values[k]) else "negative" if values[k] < 0 else "missing"
            cause = "is missing" if bits[k] == BLANK else f"is {what} ({{value}})"
            remedy = "correct it, or use --missing VALUE to give such pairs a distance"
            raise _BadValue(row, k, first + k, f"{cause}; {remedy}")
        return missing

    def _to_distances(self, row: Row, first: int, missing: Array | None) -> None:
        values = row.values
        known = values if missing is None else np.where(missing, 0, values)
        largest = float(known.max(initial=0))
        if largest and not self.identity:
            self.identity = 100.0 if largest > 1 + _ROUNDING else 1.0
        if largest > self.identity * (1 + _ROUNDING):
            k = int(known.argmax())
            cause = f"is {{value}}, but these similarities run from 0 to {self.identity:g}"
            raise _BadValue(row, k, first + k, f"{cause}; check that --similarity is right")
        values[:] = np.maximum(1 - known.astype(np.float64) / (self.identity or 1), 0)

    def _diagonal_cause(self, values: Array, diagonal: int) -> str:
        if self._remedies.similarity:
            return "is not the highest similarity; leave out --similarity if these are distances"
        if values[diagonal] >= values.max():
            return "is {value}, not 0, so these look like similarities; if so, use --similarity"
        return "is {value}, not 0; check that rows and columns are in the same order"

    def _explain(self, bad: _BadValue, rows: Iterator[Row]) -> InputError:
        reader = self._reader
        # The other taxon's name may stand further down.
        try:
            while len(reader.names) <= bad.column and next(rows, None):
                pass
        except InputError:
            pass
        one, other = (
            repr(reader.names[i]) if i < len(reader.names) else f"taxon {i + 1}"
            for i in (bad.row, bad.column)
        )
        place = f"{reader.source}, line {bad.line}" if bad.line else reader.source
        other = "itself" if bad.row == bad.column else other
        return InputError(f"{place}: the value between {one} and {other} {bad.cause}")


def is_infinity(text: bytes) -> bool:
    return text.lower().lstrip(b"+") in (b"inf", b"infinity")


def rounding_allowance(largest: float) -> tuple[float, float]:
    """How far d_ij and d_ji may differ: relatively, and in the sixth decimal."""
    return _FLOAT32_ROUNDING, min(_ROUNDING, 1e-3 * largest)


def not_symmetric(source: str, one: str, other: str, there: float, back: float) -> InputError:
    return InputError(
        f"{source}: the matrix is not symmetric: {one!r} to {other!r} is {there:g}, but the other "
        f"way it is {back:g}; correct it, or use --symmetrize to take the mean"
    )
