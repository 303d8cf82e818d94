"""A user's file or pipe as a stream of UTF-8 bytes, however it was compressed or encoded."""

import functools
import io
import os
import select
import stat
import sys
from collections.abc import Callable, Iterator
from pathlib import Path
from typing import Any

from ninja_py.errors import InputError
from ninja_py.formats.text.decoding import (
    DECODING_ERRORS,
    SNIFF_BYTES,
    Peekable,
    as_utf8,
    decompressed,
    from_pieces,
    pieces_of,
)
from ninja_py.monitor import Monitor
from ninja_py.sizes import MAX_LINE_BYTES, MAX_NAME_BYTES, MIB, format_size

STDIN = "-"
_LINES_TO_TELL = 3


class Stream:
    """`name` is for messages. `size` is the file's on disk, or None for a pipe."""

    def __init__(self, path: str, monitor: Monitor) -> None:
        self.name = "standard input" if path == STDIN else path
        self.path = None if path == STDIN else Path(path)
        self._monitor = monitor
        self._file = io.FileIO(os.dup(sys.stdin.fileno()) if path == STDIN else path)
        try:
            status = os.fstat(self._file.fileno())
            is_file = stat.S_ISREG(status.st_mode)
            self.size = status.st_size if is_file else None
            # While this is the same, so is the content. Nobody can set a change time back.
            self.stamp = (
                [status.st_size, status.st_mtime_ns, status.st_ctime_ns] if is_file else None
            )
            self.bytes_read = 0
            raw = Peekable(self._read_raw)
            self._text = self._guarded(lambda: as_utf8(decompressed(raw)))
            self.is_plain_file = is_file and self._text is raw
        except BaseException:
            self.close()
            raise

    def peek(self, size: int) -> bytes:
        return self._guarded(self._text.peek, size)

    @functools.cached_property
    def first_lines(self) -> list[bytes]:
        """A few lines that are not blank, to tell the format by."""
        return [line for line in self.peek_lines(_LINES_TO_TELL) if line.strip()]

    def peek_lines(self, count: int) -> list[bytes]:
        """At least `count` whole lines, not counting blank ones, or all there are."""
        size = SNIFF_BYTES
        while True:
            head = self.peek(size)
            lines = head.split(b"\n")
            if len(head) < size:
                return lines
            if sum(1 for line in lines[:-1] if line.strip()) >= count:
                return lines[:-1]
            self.check_line_length(len(lines[-1]))
            size *= 2

    def readinto(self, buffer: Any) -> int:
        return self._guarded(self._text.readinto, buffer)

    def pieces(self) -> Iterator[bytes]:
        return iter(lambda: self._guarded(self._text.read, MIB), b"")

    def lines(self) -> Iterator[tuple[int, bytes]]:
        """Each line's number and text, without the white space at its end."""
        number = 0
        rest: list[bytes] = []
        for piece in self.pieces():
            *whole, tail = piece.split(b"\n")
            if whole:
                whole[0], rest = b"".join([*rest, whole[0]]), []
            rest.append(tail)
            self.check_line_length(sum(map(len, rest)))
            for line in whole:
                number += 1
                yield number, line.rstrip()
        if any(rest):
            yield number + 1, b"".join(rest).rstrip()

    def filter(self, change: Callable[[Iterator[bytes]], Iterator[bytes]]) -> None:
        """From now on the stream gives what `change` makes of its pieces."""
        self._text, self.is_plain_file = from_pieces(change(pieces_of(self._text))), False

    def skip(self, count: int) -> None:
        """Seek forward in a plain file."""
        self.bytes_read = self._file.seek(count - len(self._text.ahead), os.SEEK_CUR)
        self._text.ahead.clear()

    def check_line_length(self, length: int) -> None:
        if length > MAX_LINE_BYTES:
            raise self.error(
                f"a line is longer than the limit of {format_size(MAX_LINE_BYTES)}; "
                "check that this is the right file"
            )

    def decode_name(self, raw: bytes, line: int) -> str:
        if len(raw) > MAX_NAME_BYTES:
            raise self.error(
                f"a name is over the limit of {MAX_NAME_BYTES:,} bytes; shorten it", line
            )
        try:
            return raw.decode()
        except UnicodeDecodeError:
            shown = raw.decode(errors="replace")
            raise self.error(
                f"the name {shown!r} is not UTF-8; save the file as UTF-8", line
            ) from None

    def error(self, message: str, line: int | None = None) -> InputError:
        return InputError(
            f"{self.name}, line {line}: {message}" if line else f"{self.name}: {message}"
        )

    def close(self) -> None:
        self._file.close()

    def _read_raw(self, buffer: Any) -> int:
        # A pipe may stay silent for ever, and a signal must still stop us.
        while self.size is None and not select.select([self._file], [], [], 0.2)[0]:
            self._monitor.stop_if_requested()
        count = self._file.readinto(buffer)
        self.bytes_read += count
        return count

    def _guarded(self, read: Callable[..., Any], *arguments: Any) -> Any:
        try:
            return read(*arguments)
        except EOFError:
            raise self.error("the compressed file is truncated; copy or make it again") from None
        except UnicodeDecodeError as error:
            raise self.error(f"it is not valid {error.encoding}; save it as UTF-8") from None
        except DECODING_ERRORS as error:
            if isinstance(error, OSError) and error.errno:
                raise OSError(error.errno, error.strerror, self.name) from error
            raise self.error(f"the compressed data is damaged ({error}); copy it again") from None
