"""FASTA alignments."""

from collections.abc import Iterable, Iterator
from typing import BinaryIO

from ninja_py.formats.settings import ReadSettings
from ninja_py.formats.text.stream import Stream

WHITE_SPACE = b" \t\r\n\v\f"


def recognise(stream: Stream, settings: ReadSettings) -> bool:
    lines = stream.first_lines
    opening = next((line for line in lines if not _is_comment(line)), b"")
    return opening.lstrip().startswith(b">")


def _is_comment(line: bytes) -> bool:
    return line.startswith((b";", b"#"))


def read(stream: Stream) -> Iterator[tuple[str, bytes]]:
    """Each sequence's name, which is its header's first word, and its letters."""
    name = None
    lines: list[bytes] = []
    for number, line in stream.lines():
        if line[:1].isspace():
            line = line.lstrip()
        if line[:1] == b">":
            if name is not None:
                yield name, b"".join(lines).translate(None, WHITE_SPACE)
            words = line[1:].split(None, 1)
            if not words:
                raise stream.error("a header has no name; give it one after the '>'", number)
            name, lines = stream.decode_name(words[0], number), []
        elif name is not None:
            if line[:1] != b";":
                lines.append(line)
        elif line and not _is_comment(line):
            raise stream.error("expected a FASTA header that starts with '>'", number)
    if name is not None:
        yield name, b"".join(lines).translate(None, WHITE_SPACE)


def write(file: BinaryIO, records: Iterable[tuple[str, bytes]]) -> None:
    for name, letters in records:
        file.write(b">%s\n%s\n" % (name.encode(), letters))
