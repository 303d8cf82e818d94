"""The matrix of a NEXUS file's DATA or CHARACTERS block."""

import itertools
import re
from collections.abc import Iterator
from contextlib import closing

import numpy as np

from ninja_py.formats.alignments.fasta import WHITE_SPACE
from ninja_py.formats.alignments.interleaved import Interleaved
from ninja_py.formats.alignments.sequences import Records, Sequences, from_stream
from ninja_py.formats.settings import ReadSettings
from ninja_py.formats.text.stream import Stream

_QUOTED = rb"(?<![^\s=;,\]])'(?:[^']|'')*+'"
_MARKS = re.compile(_QUOTED + rb"|[\[\];]")
_BRACKETS = re.compile(rb"[\[\]]")
_NAME = re.compile(rb"""\s*(?:'((?:[^']|'')*+)'|"([^"]*)"|(\S+))""")
_SETTING = re.compile(rb"""(\w+)(?:\s*=\s*("[^"]*"|'[^']*'|\S+))?""")
_SEVERAL_STATES = re.compile(rb"\{[^{}]*\}|\([^()]*\)")
_ALPHABETS = {b"dna": "dna", b"rna": "dna", b"nucleotide": "dna", b"protein": "protein"}

# A line's number, and its text outside comments; None stands for a semicolon.
Parts = Iterator[tuple[int, bytes | None]]


def recognise(stream: Stream, settings: ReadSettings) -> bool:
    lines = stream.first_lines
    return lines[0].lstrip()[:6].upper() == b"#NEXUS"


def read(stream: Stream, settings: ReadSettings) -> Sequences:
    parts = _parts(stream)
    stated = _settings_up_to_matrix(stream, parts)
    alphabet = _ALPHABETS.get(stated.get(b"datatype", b""))
    return from_stream(stream, _records(stream, settings, parts, stated), alphabet)


def _records(
    stream: Stream, settings: ReadSettings, parts: Parts, stated: dict[bytes, bytes]
) -> Records:
    if stated.get(b"transpose", b"no") != b"no" or b"nolabels" in stated:
        raise stream.error("a transposed or unlabelled NEXUS matrix is not read; save it as FASTA")
    if not stated.get(b"nchar", b"").isdigit():
        raise stream.error("the matrix has no DIMENSIONS NCHAR=; add it")
    columns = int(stated[b"nchar"][:20])
    gaps = b"".join(stated.get(key, b"")[:1] for key in (b"gap", b"missing"))
    gaps += gaps.upper()
    as_gaps = bytes.maketrans(gaps, b"-" * len(gaps))
    with closing(Interleaved(stream, settings)) as sequences:
        rows = itertools.chain([(0, stated[b"matrix"])], parts)
        _read_matrix(stream, rows, sequences, columns, stated.get(b"interleave", b"no") != b"no")
        if stated.get(b"ntax", b"").lstrip(b"0") not in (b"", b"%d" % len(sequences.names)):
            raise stream.error(
                f"NTAX is {stated[b'ntax'].decode(errors='replace')} but the matrix names "
                f"{len(sequences.names):,} taxa; correct it, and look for duplicate names"
            )
        if any(
            text and text.lower().split()[:1] == [b"matrix"] for _, text in _character_blocks(parts)
        ):
            raise stream.error("there is a second matrix of characters; keep one alignment a file")
        match, first = stated.get(b"matchchar", b"")[:1], None
        for name, letters in sequences.records():
            if len(letters) != columns:
                raise stream.error(
                    f"{name!r} has {len(letters):,} letters but NCHAR is {columns:,}; "
                    "the sequences are not aligned, or the header is wrong"
                )
            row = np.frombuffer(letters, np.uint8)
            first = row if first is None else first
            if match:
                letters = np.where(row == match[0], first, row).tobytes()
            yield name, letters.translate(as_gaps)


def _parts(stream: Stream) -> Parts:
    depth = 0
    for number, line in stream.lines():
        kept, at = b"", 0
        while mark := (_BRACKETS if depth else _MARKS).search(line, at):
            kept += b"" if depth else line[at : mark.start()]
            at = mark.end()
            if mark[0] in (b"[", b"]"):
                depth = max(depth + (1 if mark[0] == b"[" else -1), 0)
            elif mark[0] == b";":
                yield from ((number, kept), (number, None))
                kept = b""
            else:
                kept += mark[0]
        yield number, kept if depth else kept + line[at:]


def _character_blocks(parts: Parts) -> Parts:
    """The commands of the blocks that describe an alignment; MATRIX as soon as it begins."""
    command, is_wanted = b"", False
    for number, text in parts:
        if text is None:
            words = command.lower().replace(b"#nexus", b"").split()
            if words[:1] == [b"begin"]:
                is_wanted = words[1:] in ([b"data"], [b"characters"], [b"taxa"])
            elif is_wanted:
                yield number, command
            command = b""
        elif is_wanted and not command.strip() and text.lower().split(None, 1)[:1] == [b"matrix"]:
            yield number, text
        elif len(command) < 1 << 16:
            command += b" " + text


def _settings_up_to_matrix(stream: Stream, parts: Parts) -> dict[bytes, bytes]:
    """What DIMENSIONS and FORMAT state; under "matrix", the rest of that command's first line."""
    stated: dict[bytes, bytes] = {}
    for _, command in _character_blocks(parts):
        word, *rest = (command or b"").split(None, 1) or [b""]
        if word.lower() == b"matrix":
            return {**stated, b"matrix": b"".join(rest)}
        if word.lower() in (b"dimensions", b"format"):
            for key, value in _SETTING.findall(b"".join(rest).lower()):
                stated[key] = value.strip(b"'\"")
    raise stream.error("this NEXUS file has no DATA or CHARACTERS block; give an alignment")


def _read_matrix(
    stream: Stream, parts: Parts, sequences: Interleaved, columns: int, is_interleaved: bool
) -> None:
    taxa: dict[bytes, int] = {}
    taxon, length = -1, columns
    for number, text in parts:
        if text is None:
            return
        if not text.strip():
            continue
        if is_interleaved or length >= columns:
            label = _NAME.match(text)
            assert label is not None
            name = label[1].replace(b"''", b"'") if label[1] else label[2] or label[3] or b""
            # To NEXUS an underscore is a space.
            key, text, length = name.replace(b"_", b" "), text[label.end() :], 0
            if not is_interleaved or key not in taxa:
                taxa[key] = sequences.add_taxon(name, number)
            taxon = taxa[key]
        letters = _SEVERAL_STATES.sub(b"?", text).translate(None, WHITE_SPACE)
        length += len(letters)
        sequences.extend(taxon, letters)
    raise stream.error("the matrix does not end with ';'; the file is truncated")
