"""PHYLIP alignments: strict or relaxed names, sequential or interleaved.

Nothing in the file says which. Every reading is tried, and just one must give each sequence the
length that the header states.
"""

import functools
import itertools
import re
import tempfile
from collections.abc import Callable, Iterable, Iterator
from contextlib import closing
from dataclasses import dataclass

from ninja_py.formats.alignments.fasta import WHITE_SPACE
from ninja_py.formats.alignments.interleaved import Interleaved
from ninja_py.formats.alignments.sequences import Records, Sequences, from_stream
from ninja_py.formats.settings import ReadSettings
from ninja_py.formats.text.stream import Stream
from ninja_py.sizes import MAX_COLUMNS, MAX_TAXA, MIB
from ninja_py.storage.durable import PARTIAL_SUFFIX, checksum, naming

_HEADER = re.compile(rb"\s*(\d{1,20})[ \t]+(\d{1,20})(\s+[A-Za-z]\b)*\s*")
NAME_COLUMNS = 10

Lines = Iterable[tuple[int, bytes]]
Split = Callable[[bytes], tuple[bytes, bytes]]
# The line, the taxon, its name on its first piece, and letters.
Pieces = Iterator[tuple[int, int, bytes | None, bytes]]


@dataclass
class _Misfit(Exception):
    line: int
    cause: str


def recognise(stream: Stream, settings: ReadSettings) -> bool:
    lines = stream.first_lines
    has_letters = len(lines) < 2 or re.search(
        rb"[A-Za-z?~*-]|\.\.", lines[1][:1000] + b"".join(lines[2:3])[:1000]
    )
    return bool(_HEADER.fullmatch(lines[0]) and has_letters)


def read(stream: Stream, settings: ReadSettings, only: str | None = None) -> Sequences:
    """`only` may be "sequential" or "interleaved"."""
    return from_stream(stream, _records(stream, settings, only))


def _records(stream: Stream, settings: ReadSettings, only: str | None) -> Records:
    lines = ((number, line) for number, line in stream.lines() if line)
    number, first = next(lines)
    header = _HEADER.fullmatch(first)
    if not header:
        raise stream.error("a PHYLIP alignment starts with its numbers of taxa and columns", number)
    n, columns = int(header[1]), int(header[2])
    if not (0 < n <= MAX_TAXA and 0 < columns <= MAX_COLUMNS):
        raise stream.error(
            f"{n:,} taxa of {columns:,} columns is empty, or past the limits of {MAX_TAXA:,} and "
            f"{MAX_COLUMNS:,}; check the header",
            number,
        )
    opening = list(itertools.islice(lines, 1))
    lines_again = itertools.chain(opening, lines)
    try:
        if any(len(split(line)[1]) == columns for _, line in opening for split in _SPLITS):
            for number, name, letters in _a_line_each(lines_again, n, columns):
                yield stream.decode_name(name, number), letters
        else:
            yield from _over_several_lines(stream, settings, lines_again, n, columns, only)
    except _Misfit as misfit:
        raise stream.error(
            f"{misfit.cause}, but the header says {n:,} taxa of {columns:,} columns; the "
            "sequences are not aligned, or the file is truncated",
            misfit.line,
        ) from None


def _relaxed(line: bytes) -> tuple[bytes, bytes]:
    name, *rest = line.split(None, 1)
    return name, b"".join(rest).translate(None, WHITE_SPACE)


def _strict(line: bytes) -> tuple[bytes, bytes]:
    return line[:NAME_COLUMNS].strip(), line[NAME_COLUMNS:].translate(None, WHITE_SPACE)


_SPLITS: list[Split] = [_relaxed, _strict]


def _wrong_length(line: int, name: bytes, length: int) -> _Misfit:
    return _Misfit(line, f"{name[:100].decode(errors='replace')!r} has {length:,} letters")


def _a_line_each(lines: Lines, n: int, columns: int) -> Iterator[tuple[int, bytes, bytes]]:
    """The usual case needs no second look: ways of splitting that both fit, agree."""
    splits, count, number = _SPLITS, 0, 0
    for count, (number, line) in enumerate(lines, 1):
        if count > n:
            raise _Misfit(number, "there is more")
        tried = {split: split(line) for split in splits}
        splits = [split for split in splits if len(tried[split][1]) == columns]
        if not splits:
            name, letters = next(iter(tried.values()))
            raise _wrong_length(number, name, len(letters))
        yield number, *tried[splits[0]]
    if count < n:
        raise _Misfit(number, f"the file ends after {count:,} sequences")


def _sequential(lines: Lines, split: Split, n: int, columns: int) -> Pieces:
    taxon, length = -1, columns
    for number, line in lines:
        if length >= columns:
            taxon, (name, letters) = taxon + 1, split(line)
            length = len(letters)
            yield number, taxon, name, letters
        else:
            letters = line.translate(None, WHITE_SPACE)
            length += len(letters)
            yield number, taxon, None, letters


def _interleaved(lines: Lines, split: Split, n: int, columns: int) -> Pieces:
    names: list[bytes] = []
    repeats_names = False
    for count, (number, line) in enumerate(lines):
        name, letters = split(line)
        if count < n:
            names.append(name)
            yield number, count, name, letters
            continue
        if count == n:
            repeats_names = name == names[0] and bool(letters)
        if repeats_names and name != names[count % n]:
            raise _Misfit(number, "the blocks' names are in different orders")
        yield (
            number,
            count % n,
            None,
            letters if repeats_names else line.translate(None, WHITE_SPACE),
        )


def _fingerprint(pieces: Pieces, n: int, columns: int) -> tuple[int, ...]:
    """A checksum of each sequence that a reading gives, if it fits the header."""
    names, lengths, sums, number = [], [], [], 0
    for number, taxon, name, letters in pieces:
        if taxon == n:
            raise _Misfit(number, "there is more")
        if name is not None:
            names.append(name)
            lengths.append(0)
            sums.append(checksum(name))
        lengths[taxon] += len(letters)
        sums[taxon] = checksum(letters, sums[taxon])
        if lengths[taxon] > columns:
            raise _wrong_length(number, names[taxon], lengths[taxon])
    for name, length in zip(names, lengths, strict=True):
        if length != columns:
            raise _wrong_length(number, name, length)
    if len(names) < n:
        raise _Misfit(number, f"the file ends after {len(names):,} sequences")
    return tuple(sums)


def _over_several_lines(
    stream: Stream, settings: ReadSettings, lines: Lines, n: int, columns: int, only: str | None
) -> Records:
    orders = {"interleaved": _interleaved, "sequential": _sequential}
    with (
        tempfile.SpooledTemporaryFile(
            8 * MIB, dir=str(settings.scratch), suffix=PARTIAL_SUFFIX
        ) as spool,
        closing(Interleaved(stream, settings)) as sequences,
    ):

        def spooled() -> Lines:
            spool.seek(0)
            for entry in spool:
                settings.monitor.stop_if_requested()
                number, _, line = entry[:-1].partition(b" ")
                yield int(number), line

        for entry in lines:
            settings.monitor.advance(stream.bytes_read)
            with naming(settings.scratch):
                spool.write(b"%d %s\n" % entry)
        fitting, misfits = {}, []
        for order, split in itertools.product([only] if only else orders, _SPLITS):
            try:
                fitting[_fingerprint(orders[order](spooled(), split, n, columns), n, columns)] = (
                    order,
                    split,
                )
            except _Misfit as misfit:
                misfits.append(misfit)
        if not fitting:
            raise max(misfits, key=lambda misfit: misfit.line)
        if len(fitting) > 1:
            raise stream.error(
                "this PHYLIP alignment can be read in more than one way; use --format "
                "phylip-sequential or phylip-interleaved, or save it as FASTA"
            )
        ((order, split),) = fitting.values()
        for number, taxon, name, letters in orders[order](spooled(), split, n, columns):
            if name is not None:
                sequences.add_taxon(name, number)
            sequences.extend(taxon, letters)
        yield from sequences.records()


read_sequential = functools.partial(read, only="sequential")
read_interleaved = functools.partial(read, only="interleaved")
