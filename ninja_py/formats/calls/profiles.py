"""Tables of allele profiles: a sample a row, a locus a row, or `mlst`'s lines."""

import itertools
from collections.abc import Callable, Iterator
from contextlib import closing
from dataclasses import dataclass

import numpy as np

from ninja_py.arrays import Array
from ninja_py.compiled.threads import spans
from ninja_py.formats.calls.allele_labels import UnknownCode, keys_of
from ninja_py.formats.calls.cells import TAB, lines_of, rows_of
from ninja_py.formats.calls.genotypes import progress_of
from ninja_py.formats.calls.loci import choose_loci
from ninja_py.formats.calls.profile_shape import (
    MLST_CALL,
    MLST_COLUMNS,
    TRANSPOSED_CORNER,
    Shape,
    find_shape,
)
from ninja_py.formats.settings import ReadSettings
from ninja_py.formats.text.stream import Stream
from ninja_py.storage.spool import Spool

_CELLS_IN_A_BATCH, _MOST_ROWS_IN_A_BATCH = 1 << 18, 4096
NOT_AN_ALLELE = "is neither an allele nor a code for a missing one"

Rows = Iterator[tuple[int, bytes]]


@dataclass(frozen=True)
class Profiles:
    source: str
    loci: list[str]
    # Some samples' names, and their `keys[sample, locus]` (see `allele_labels`).
    batches: Iterator[tuple[list[str], Array]]
    # How much has been read, from 0 to 1.
    progress: Callable[[], float]


def read(stream: Stream, settings: ReadSettings) -> Profiles:
    shape = find_shape(stream)
    if shape is None or not shape.rows:
        raise stream.error("there are no samples; a table of profiles has a header and a row each")
    rows: Rows = rows_of(lines_of(stream), shape.separator)
    if shape.is_mlst:
        loci, rows = _mlst_as_table(stream, shape, rows)
        headings = ["", *loci]
    else:
        rows = itertools.dropwhile(lambda row: row[0] <= shape.header_line, rows)
        headings = shape.headings
    if headings[0] == TRANSPOSED_CORNER:
        return _read_transposed(stream, headings, rows, settings)
    columns = [()] * len(headings[1:]) if shape.is_mlst else shape.columns(len(headings) - 1)
    is_locus = choose_loci(stream.name, headings[1:], columns, settings)
    batches = _batches(stream, headings, is_locus, rows)
    return Profiles(stream.name, _chosen(headings[1:], is_locus), batches, progress_of(stream))


def _chosen(headings: list[str], is_locus: Array) -> list[str]:
    return list(itertools.compress(headings, is_locus))


def rows_in_a_batch(columns: int) -> int:
    return min(_CELLS_IN_A_BATCH // columns + 1, _MOST_ROWS_IN_A_BATCH)


def _batches(
    stream: Stream, headings: list[str], is_locus: Array, rows: Rows
) -> Iterator[tuple[list[str], Array]]:
    is_wanted, tabs = np.append(False, is_locus), len(headings) - 1
    while batch := list(itertools.islice(rows, rows_in_a_batch(len(headings)))):
        names, lines = [], []
        for number, row in batch:
            names.append(stream.decode_name(row.partition(TAB)[0].strip(), number))
            extra = row.count(TAB) - tabs
            if extra < 0 or (extra and not row.endswith(TAB * extra)):
                raise stream.error(
                    f"the row of {names[-1][:60]!r} has {tabs + extra + 1:,} cells, but the header "
                    f"has {tabs + 1:,}; the row is ragged or the file is truncated, so mend it or "
                    "copy it again",
                    number,
                )
            lines.append(row[: len(row) - extra])
        try:
            yield names, keys_of(lines, is_wanted)
        except UnknownCode as code:
            heading = _chosen(headings[1:], is_locus)[code.column]
            others = [each for each in _chosen(headings[1:], ~is_locus) if each]
            remedy = (
                f", or if that is no locus, use --ignore-columns {','.join([*others, heading])!r}"
            )
            raise stream.error(
                f"{code.text!r}, for {names[code.row]!r} in column {heading!r}, {NOT_AN_ALLELE}; "
                f"correct it{'' if headings[0] == TRANSPOSED_CORNER else remedy}",
                batch[code.row][0],
            ) from None


def _mlst_as_table(stream: Stream, shape: Shape, rows: Rows) -> tuple[list[str], Rows]:
    """The loci of the first typed sample, and rows of a name and those loci's alleles."""
    first = next(row for row in shape.rows if row.count(TAB) >= MLST_COLUMNS).rstrip().split(TAB)
    scheme, loci = first[1], [call.partition(b"(")[0] for call in first[MLST_COLUMNS:]]

    def as_table() -> Rows:
        for number, row in rows:
            name, *cells = row.rstrip().split(TAB)
            calls = dict(MLST_CALL.findall(TAB.join(cells[MLST_COLUMNS - 1 :])))
            if cells[:1] == [b"-"] and not calls:
                calls = dict.fromkeys(loci, b"-")
            elif calls and cells[0] != scheme:
                ours, theirs = (each.decode(errors="replace") for each in (scheme, cells[0]))
                raise stream.error(
                    f"the schemes {ours!r} and {theirs!r} are mixed, and their alleles cannot be "
                    "compared; keep the lines of one scheme, or run mlst with --scheme",
                    number,
                )
            if calls.keys() != set(loci):
                raise stream.error(
                    f"this line does not have the scheme's {len(loci)} loci, each as in adk(3); "
                    "it is ragged or the file is truncated, so mend it or copy it again",
                    number,
                )
            yield number, TAB.join([name, *map(calls.__getitem__, loci)])

    return [locus.decode(errors="replace") for locus in loci], as_table()


def _read_transposed(
    stream: Stream, headings: list[str], rows: Rows, settings: ReadSettings
) -> Profiles:
    """pyMLST's table is put aside as it comes, and read back a few samples at a time."""
    samples, loci = headings[1:], []
    spool = settings.stack.enter_context(closing(Spool(settings.scratch)))
    for names, keys in _batches(stream, headings, np.ones(len(samples), np.bool_), rows):
        settings.monitor.stop_if_requested()
        loci += names
        spool.append(keys)
    is_locus = choose_loci(stream.name, loci, [()] * len(loci), settings)
    starts, done = (8 * len(samples) * np.flatnonzero(is_locus)).tolist(), 0

    def batches() -> Iterator[tuple[list[str], Array]]:
        nonlocal done
        for first, done in spans(0, len(samples), 4 * rows_in_a_batch(len(loci))):
            columns = [spool.read(at + 8 * first, (done - first,), np.uint64) for at in starts]
            yield samples[first:done], np.stack(columns, axis=1)

    return Profiles(stream.name, _chosen(loci, is_locus), batches(), lambda: done / len(samples))
