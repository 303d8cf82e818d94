"""A user's file or pipe as a stream of UTF-8 bytes, however it was compressed or encoded."""

import bz2
import codecs
import io
import lzma
import os
import select
import stat
import sys
import zlib
from collections.abc import Callable, Iterator
from pathlib import Path
from typing import Any

import zstandard
from isal import igzip, isal_zlib

from ninja_py.errors import InputError
from ninja_py.monitor import Monitor
from ninja_py.sizes import MAX_LINE_BYTES, MAX_NAME_BYTES, MIB, format_size

STDIN = "-"
HDF5_MAGIC, NPY_MAGIC = b"\x89HDF\r\n\x1a\n", b"\x93NUMPY"

# UTF-32 first: its little-endian mark begins with that of UTF-16.
_BYTE_ORDER_MARKS = (
    (codecs.BOM_UTF32_LE, "utf-32"),
    (codecs.BOM_UTF32_BE, "utf-32"),
    (codecs.BOM_UTF16_LE, "utf-16"),
    (codecs.BOM_UTF16_BE, "utf-16"),
)
_SNIFF_BYTES = 1 << 16
_DECODING_ERRORS: tuple[Any, ...] = (
    OSError,
    zlib.error,
    isal_zlib.IsalError,
    lzma.LZMAError,
    zstandard.ZstdError,
)


class _Peekable(io.RawIOBase):
    """Lets us look ahead in a source that cannot seek."""

    def __init__(self, readinto: Callable[[Any], int | None]) -> None:
        self._readinto = readinto
        self.ahead = bytearray()

    def readable(self) -> bool:
        return True

    def peek(self, size: int) -> bytes:
        while len(self.ahead) < size:
            more = bytearray(min(size - len(self.ahead), 4 * MIB))
            count = self._readinto(more)
            if not count:
                break
            self.ahead += memoryview(more)[:count]
        return bytes(self.ahead[:size])

    def readinto(self, buffer: Any) -> int:
        if not self.ahead:
            return self._readinto(buffer) or 0
        count = min(len(buffer), len(self.ahead))
        memoryview(buffer)[:count] = self.ahead[:count]
        del self.ahead[:count]
        return count


def _from_pieces(pieces: Iterator[bytes]) -> _Peekable:
    rest = memoryview(b"")

    def readinto(buffer: Any) -> int:
        nonlocal rest
        rest = rest or memoryview(next(filter(None, pieces), b""))
        count = min(len(buffer), len(rest))
        memoryview(buffer)[:count], rest = rest[:count], rest[count:]
        return count

    return _Peekable(readinto)


def _pieces(source: _Peekable) -> Iterator[bytes]:
    return iter(lambda: source.read(MIB), b"")


def _zstd_pieces(source: _Peekable) -> Iterator[bytes]:
    """zstandard's own reader ends quietly on a truncated file."""
    decompressor, frame = zstandard.ZstdDecompressor(max_window_size=1 << 31), None
    # A few bytes can expand to a great many, so feed them in small portions.
    for data in iter(lambda: source.read(512), b""):
        while data:
            frame = frame or decompressor.decompressobj()
            yield frame.decompress(data)
            data, frame = (frame.unused_data, None) if frame.eof else (b"", frame)
    if frame:
        raise EOFError


def _decompressed(source: _Peekable) -> _Peekable:
    magic = source.peek(10)
    if magic.startswith(b"\x1f\x8b"):
        return _Peekable(igzip.IGzipFile(fileobj=io.BufferedReader(source)).readinto)
    if magic.startswith(b"BZh") and magic[4:] in (b"1AY&SY", b"\x17rE8P\x90"):
        return _Peekable(bz2.BZ2File(io.BufferedReader(source, MIB)).readinto)
    if magic.startswith(b"\xfd7zXZ\0"):
        return _Peekable(lzma.LZMAFile(io.BufferedReader(source, MIB)).readinto)
    if magic.startswith(b"\x28\xb5\x2f\xfd") or magic[1:4] == b"\x2a\x4d\x18":
        return _from_pieces(_zstd_pieces(source))
    return source


def _encoding(head: bytes) -> str | None:
    for mark, encoding in _BYTE_ORDER_MARKS:
        if head.startswith(mark):
            return encoding
    # Without a mark, UTF-16 shows as a zero beside nearly every character.
    for zeros, letters, encoding in ((1, 0, "utf-16-le"), (0, 1, "utf-16-be")):
        if head[zeros::2].count(0) > 0.4 * len(head) and head[letters::2].count(0) < 0.01 * len(
            head
        ):
            return encoding
    return None


def _as_utf8(source: _Peekable) -> _Peekable:
    if source.peek(8).startswith((HDF5_MAGIC, NPY_MAGIC)):
        return source
    if encoding := _encoding(source.peek(4096)):
        source = _from_pieces(map(str.encode, codecs.iterdecode(_pieces(source), encoding)))
    while source.peek(3) == codecs.BOM_UTF8:
        source.read(3)
    head = source.peek(_SNIFF_BYTES)
    while len(head) < 64 * MIB and b"\n" not in head and b"\r" not in head[:-1]:
        head, shorter = source.peek(4 * len(head)), head
        if len(head) == len(shorter):
            break
    if b"\r" in head[:-1] and b"\n" not in head[:-1]:
        source = _from_pieces(piece.replace(b"\r", b"\n") for piece in _pieces(source))
    return source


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
            raw = _Peekable(self._read_raw)
            self._text = self._guarded(lambda: _as_utf8(_decompressed(raw)))
            self.is_plain_file = is_file and self._text is raw
        except BaseException:
            self.close()
            raise

    def peek(self, size: int) -> bytes:
        return self._guarded(self._text.peek, size)

    def peek_lines(self, count: int) -> list[bytes]:
        """At least `count` whole lines, not counting blank ones, or all there are."""
        size = _SNIFF_BYTES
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
        self._text, self.is_plain_file = _from_pieces(change(_pieces(self._text))), False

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
        except _DECODING_ERRORS as error:
            if isinstance(error, OSError) and error.errno:
                raise OSError(error.errno, error.strerror, self.name) from error
            raise self.error(f"the compressed data is damaged ({error}); copy it again") from None
