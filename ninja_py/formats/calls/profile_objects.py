"""Allele profiles that a program holds: a data frame or an array, with a sample a row."""

import itertools
from collections.abc import Iterator
from typing import Any

import numpy as np

from ninja_py.arrays import Array
from ninja_py.compiled.threads import spans
from ninja_py.errors import InputError
from ninja_py.formats.calls.allele_labels import UnknownCode, keys_of
from ninja_py.formats.calls.cells import TAB
from ninja_py.formats.calls.loci import choose_loci, holds_words, likely_loci
from ninja_py.formats.calls.profiles import NOT_AN_ALLELE, Profiles, rows_in_a_batch
from ninja_py.formats.settings import ReadSettings

_FIRST_ROWS, _COLUMNS_TO_JUDGE, _FEWEST_LOCI = 24, 200, 3
_DOSAGES = {b"0", b"1", b"2", b"nan", b"<NA>", b"None", b"-1", b"-9"}


def recognise(source: Any, settings: ReadSettings) -> bool:
    """A data frame of alleles that could not be a matrix."""
    if not _is_frame(source) or source.shape[0] == source.shape[1]:
        return False
    names, table = _names_and_table(source)
    is_numbered = names == list(map(str, range(len(names))))
    if not is_numbered and set(names) & set(map(str, table.columns)):
        return False
    table = table.iloc[:, :_COLUMNS_TO_JUDGE]
    columns = _first_columns(table)
    loci = list(itertools.compress(columns, likely_loci(list(map(str, table.columns)), columns)))
    if len(loci) >= _FEWEST_LOCI and set().union(*loci) <= _DOSAGES:
        raise InputError(
            "the data frame: its values could be alleles or dosages; say which with "
            'format="profiles" or format="genotypes"'
        )
    return len(loci) >= _FEWEST_LOCI


def read(source: Any, settings: ReadSettings) -> Profiles:
    name = "the data frame" if _is_frame(source) else "the array"
    table = source if _is_frame(source) or hasattr(source, "dtype") else np.array(source, object)
    if len(table.shape) != 2 or not table.size:
        raise InputError(f"{name}: profiles need a sample a row and a locus a column")
    if _is_frame(table):
        samples, table = _names_and_table(table)
        headings = list(map(str, table.columns))
    else:
        samples, headings = (list(map(str, range(count))) for count in table.shape)
    is_locus = choose_loci(name, headings, _first_columns(table), settings)
    loci, done = list(itertools.compress(headings, is_locus)), 0

    def batches() -> Iterator[tuple[list[str], Array]]:
        nonlocal done
        for first, done in spans(0, len(samples), rows_in_a_batch(len(headings))):
            rows = list(map(TAB.join, _cells(table, first, done)))
            try:
                yield samples[first:done], keys_of(rows, is_locus)
            except UnknownCode as code:
                raise InputError(
                    f"{name}: {code.text!r}, for {samples[first + code.row]!r} in column "
                    f"{loci[code.column]!r}, {NOT_AN_ALLELE}; correct it, or use ignore_columns"
                ) from None

    return Profiles(name, loci, batches(), lambda: done / len(samples))


def _is_frame(source: Any) -> bool:
    return hasattr(source, "columns") and hasattr(source, "iloc")


def _names_and_table(frame: Any) -> tuple[list[str], Any]:
    """The names are the index; or the first column, if that has words and the index no name."""
    is_unindexed = frame.index.name is None and frame.index.dtype.kind in "iu"
    if is_unindexed and frame.size and holds_words(_first_columns(frame.iloc[:, :1])[0]):
        return list(map(str, frame.iloc[:, 0])), frame.iloc[:, 1:]
    return list(map(str, frame.index)), frame


def _first_columns(table: Any) -> list[tuple[bytes, ...]]:
    return list(zip(*_cells(table, 0, _FIRST_ROWS), strict=True)) or [()] * table.shape[1]


def _cells(table: Any, start: int, stop: int) -> list[list[bytes]]:
    part = table.iloc[start:stop].to_numpy(object) if _is_frame(table) else table[start:stop]
    return [list(map(_as_cell, row)) for row in part.tolist()]


def _as_cell(value: Any) -> bytes:
    if isinstance(value, int) or (isinstance(value, float) and value.is_integer()):
        return b"%d" % value
    text = value if isinstance(value, bytes) else str(value).encode()
    return text.replace(TAB, b" ").replace(b"\n", b" ")
