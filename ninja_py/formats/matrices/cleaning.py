"""Checks on every value of an input, and the options that settle a refusal."""

import re
from collections.abc import Iterator
from contextlib import suppress
from dataclasses import dataclass

import numpy as np

from ninja_py.arrays import Array
from ninja_py.errors import InputError
from ninja_py.formats.matrices.asymmetry import ROUNDING
from ninja_py.formats.matrices.missing_codes import (
    CORRECT_OR_DECLARE,
    MissingCodes,
    every_number_is_a_distance,
)
from ninja_py.formats.matrices.reader import MatrixLayout, MatrixReader, Row
from ninja_py.formats.matrices.similarity import sign_in_file_name, sign_in_values
from ninja_py.formats.text.numbers import TEXT
from ninja_py.options import Options
from ninja_py.sizes import MAX_DISTANCE

_LOWEST_PERCENT_IDENTITY = 65
# FastANI finds a genome a little unlike itself.
_MOST_SHORT_OF_IDENTITY = 0.005
# How papers and spreadsheets fill a diagonal: stars, dashes of any length, or an x.
_CROSSED_OUT = re.compile(rb"(?:[*xX-]|\xe2\x80[\x93\x94])+")


@dataclass
class Findings:
    """What the values have shown so far. A checkpoint keeps it."""

    # The similarity of identical taxa, 1 or 100, once a value has shown which.
    identity: float = 0.0
    zero_diagonal: bool = False
    ignored_diagonal: bool = False
    # Values that could be percent identity, values that could not, and zeros.
    percentages: bool = False
    others: bool = False
    zeros: bool = False
    # Whether each half of a square, as read, holds anything but zeros and missing values.
    lower_half: bool = False
    upper_half: bool = False
    unknown: bool = False


class Cleaner:
    """Turns the rows of a file into distances, or refuses them."""

    def __init__(self, reader: MatrixReader, options: Options) -> None:
        self.found = Findings()
        self._reader, self._options, self._codes = reader, options, MissingCodes(options)

    def cleaned(self, rows: Iterator[Row]) -> Iterator[tuple[int, int, Array]]:
        """Each row's index, first column and distances."""
        reader, self._rows = self._reader, rows
        for row in rows:
            first = reader.layout.columns(row.index, reader.n).start
            self._clean(row, row.index - first)
            yield row.index, first, row.values

    def sign_of_similarity(self, sample: Array) -> str | None:
        """Once all rows are read: why they may be similarities, unless an option has settled it.

        `sample` is the matrix of a few of the taxa.
        """
        found, options, reader = self.found, self._options, self._reader
        if options.similarity or options.no_similarity:
            return None
        if found.zero_diagonal:
            # scipy's squareform puts zeros there, whatever the values are.
            sign = sign_in_values(sample)
            return sign and (
                f"{sign}; if they are similarities, convert them to distances, or put 1 or 100 on "
                "the diagonal and use --similarity. If they are distances, use --no-similarity"
            )
        sign = (
            reader.sign_of_similarity or sign_in_file_name(reader.source) or sign_in_values(sample)
        )
        if found.percentages and not found.others:
            sign = "these values look like percent identity, not distance"
        if sign is None:
            return None
        return (
            f"{sign}; if the values are similarities, use --similarity. "
            "If they are distances, use --no-similarity"
        )

    def zeros_are_unknown(self) -> bool:
        """Once all rows are read: whether 0 stands among percentages, as skani writes it for pairs
        that are too far apart to compare."""
        found, options = self.found, self._options
        is_settled = options.missing is not None or every_number_is_a_distance(options)
        has_empty_half = found.lower_half != found.upper_half
        has_gap = found.zeros and found.percentages and not found.others
        return options.similarity and has_gap and not (is_settled or has_empty_half)

    def _take_stock(self, values: Array, diagonal: int, missing: Array | None) -> None:
        """Add to the findings. Nearly every file has shown all there is within two rows."""
        found, has_diagonal = self.found, 0 <= diagonal < len(values)
        found.zero_diagonal |= bool(has_diagonal and values[diagonal] == 0)
        wants_halves = self._reader.layout is MatrixLayout.SQUARE and not (
            found.lower_half and found.upper_half
        )
        wants_range = not (found.others or found.zero_diagonal)
        if not (wants_halves or wants_range):
            return
        is_given = values != 0 if missing is None else (values != 0) & ~missing
        if wants_halves:
            found.lower_half |= bool(is_given[:diagonal].any())
            found.upper_half |= bool(is_given[diagonal + 1 :].any())
        if wants_range:
            given = values[is_given]
            found.zeros |= bool((values == 0).any())
            found.percentages |= len(given) > 0
            found.others = bool(((given < _LOWEST_PERCENT_IDENTITY) | (given > 100)).any())

    def _clean(self, row: Row, diagonal: int) -> None:
        values, options = row.values, self._options
        has_diagonal = 0 <= diagonal < len(values)
        is_suspect = row.suspect or self._codes.given_numbers
        missing = self._missing(row, diagonal) if is_suspect else None
        self._take_stock(values, diagonal, missing)
        if options.similarity:
            if options.missing is not None and not every_number_is_a_distance(options):
                # skani writes 0 for "too far apart to say".
                too_far = (values == 0) & (np.arange(len(values)) != diagonal)
                missing = too_far if missing is None else missing | too_far
            self._to_distances(row, missing)
        if missing is not None:
            values[missing] = np.nan if options.missing is None else options.missing
            if has_diagonal and missing[diagonal]:
                values[diagonal] = 0
            if options.missing is None and not self.found.unknown:
                self.found.unknown = bool(np.isnan(values).any())
        if has_diagonal and values[diagonal]:
            self._check_diagonal(row, diagonal, missing)
            values[diagonal] = 0

    def _check_diagonal(self, row: Row, diagonal: int, missing: Array | None) -> None:
        own = row.values[diagonal]
        highest = (row.values if missing is None else row.values[~missing]).max()
        if own <= min(ROUNDING, 1e-3 * highest) or highest <= 1e-12:
            return
        if self._options.similarity and own <= _MOST_SHORT_OF_IDENTITY:
            return
        if self._options.similarity:
            cause = "is not the highest similarity; " + (
                "leave out --similarity, for these are distances"
                if self.found.zero_diagonal
                else "--similarity needs 1 or 100 all along the diagonal, so convert the values"
            )
        elif own < highest * (1 - ROUNDING):
            cause = "is {value}, not 0; check that rows and columns are in the same order"
        elif self._options.no_similarity:
            self.found.ignored_diagonal = True
            return
        elif np.isclose(own, (1, 100), rtol=ROUNDING, atol=0).any():
            cause = "is {value}, not 0, so these look like similarities; if so, use --similarity"
        else:
            cause = (
                "is {value}, not 0, so these look like scores or other similarities, which do not "
                "run up to 1 or 100; convert them to distances"
            )
        raise self._refusal(row, diagonal, cause)

    def _missing(self, row: Row, diagonal: int) -> Array:
        """Refuse what is not a distance; return where values are missing."""
        values, bits = row.values, row.values.view(np.uint32)
        values[(values <= 0) & (values > -1e-12)] = 0
        missing = self._codes.found_in(values) | np.isinf(values)
        for k in np.flatnonzero(bits == TEXT).tolist() if row.written else ():
            assert row.written
            text = row.written(k)[0]
            is_crossed_out = k == diagonal and _CROSSED_OUT.fullmatch(text)
            if (value := np.inf if is_crossed_out else self._codes.value_of(text)) is None:
                cause = f"is {{value}}, which is not a number; {CORRECT_OR_DECLARE}"
                raise self._refusal(row, k, cause)
            values[k] = value
        wrong = ~missing & ((values < 0) | (values > MAX_DISTANCE))
        if wrong.any():
            k = int(wrong.argmax())
            what = "negative" if values[k] < 0 else f"over the limit of {MAX_DISTANCE:g}"
            raise self._refusal(row, k, f"is {{value}}, which is {what}; {CORRECT_OR_DECLARE}")
        if 0 <= diagonal < len(values):
            # Even if 0 is a code, it shows there that the values are distances.
            missing[diagonal] &= values[diagonal] != 0
        return missing

    def _to_distances(self, row: Row, missing: Array | None) -> None:
        values = row.values
        known = values if missing is None else np.where(missing, 0, values)
        largest = float(known.max(initial=0))
        if largest and not self.found.identity:
            self.found.identity = 100.0 if largest > 1 + ROUNDING else 1.0
        if largest > self.found.identity * (1 + ROUNDING):
            k = int(known.argmax())
            cause = f"is {{value}}, but these similarities run from 0 to {self.found.identity:g}"
            raise self._refusal(row, k, f"{cause}; check that --similarity is right")
        values[:] = np.maximum(1 - known.astype(np.float64) / (self.found.identity or 1), 0)

    def _refusal(self, row: Row, k: int, cause: str) -> InputError:
        """`cause` may name the row's value k as `{value}`."""
        reader = self._reader
        column = reader.layout.columns(row.index, reader.n).start + k
        text, line = row.written(k) if row.written else (f"{row.values[k]:g}".encode(), 0)
        cause = cause.replace("{value}", repr(text[:60].decode(errors="replace")))
        # The other taxon's name may stand further down.
        with suppress(InputError):
            while len(reader.names) <= column and next(self._rows, None):
                pass
        one, other = (
            repr(reader.names[i]) if i < len(reader.names) else f"taxon {i + 1}"
            for i in (row.index, column)
        )
        place = f"{reader.source}, line {line}" if line else reader.source
        other = "itself" if row.index == column else other
        return InputError(f"{place}: the value between {one} and {other} {cause}")
