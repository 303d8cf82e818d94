"""Layers over a source of bytes that undo its compression and its encoding."""

import bz2
import codecs
import io
import lzma
import zlib
from collections.abc import Callable, Iterator
from typing import Any

import zstandard
from isal import igzip, isal_zlib

from ninja_py.sizes import MIB

HDF5_MAGIC, NPY_MAGIC = b"\x89HDF\r\n\x1a\n", b"\x93NUMPY"

# UTF-32 first: its little-endian mark begins with that of UTF-16.
_BYTE_ORDER_MARKS = (
    (codecs.BOM_UTF32_LE, "utf-32"),
    (codecs.BOM_UTF32_BE, "utf-32"),
    (codecs.BOM_UTF16_LE, "utf-16"),
    (codecs.BOM_UTF16_BE, "utf-16"),
)
SNIFF_BYTES = 1 << 16
DECODING_ERRORS: tuple[Any, ...] = (
    OSError,
    zlib.error,
    isal_zlib.IsalError,
    lzma.LZMAError,
    zstandard.ZstdError,
)


class Peekable(io.RawIOBase):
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


def from_pieces(pieces: Iterator[bytes]) -> Peekable:
    rest = memoryview(b"")

    def readinto(buffer: Any) -> int:
        nonlocal rest
        rest = rest or memoryview(next(filter(None, pieces), b""))
        count = min(len(buffer), len(rest))
        memoryview(buffer)[:count], rest = rest[:count], rest[count:]
        return count

    return Peekable(readinto)


def pieces_of(source: Peekable) -> Iterator[bytes]:
    return iter(lambda: source.read(MIB), b"")


def _zstd_pieces(source: Peekable) -> Iterator[bytes]:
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


def decompressed(source: Peekable) -> Peekable:
    magic = source.peek(10)
    if magic.startswith(b"\x1f\x8b"):
        return Peekable(igzip.IGzipFile(fileobj=io.BufferedReader(source)).readinto)
    if magic.startswith(b"BZh") and magic[4:] in (b"1AY&SY", b"\x17rE8P\x90"):
        return Peekable(bz2.BZ2File(io.BufferedReader(source, MIB)).readinto)
    if magic.startswith(b"\xfd7zXZ\0"):
        return Peekable(lzma.LZMAFile(io.BufferedReader(source, MIB)).readinto)
    if magic.startswith(b"\x28\xb5\x2f\xfd") or magic[1:4] == b"\x2a\x4d\x18":
        return from_pieces(_zstd_pieces(source))
    return source


def _encoding(head: bytes) -> str | None:
    for mark, encoding in _BYTE_ORDER_MARKS:
        if head.startswith(mark):
            return encoding
    # Without a mark, UTF-16 shows as a zero beside nearly every character.
    for zeros, letters, encoding in ((1, 0, "utf-16-le"), (0, 1, "utf-16-be")):
        beside, among = head[zeros::2].count(0), head[letters::2].count(0)
        if beside > 0.4 * len(head) and among < 0.01 * len(head):
            return encoding
    return None


def as_utf8(source: Peekable) -> Peekable:
    if source.peek(8).startswith((HDF5_MAGIC, NPY_MAGIC)):
        return source
    if encoding := _encoding(source.peek(4096)):
        source = from_pieces(map(str.encode, codecs.iterdecode(pieces_of(source), encoding)))
    while source.peek(3) == codecs.BOM_UTF8:
        source.read(3)
    head = source.peek(SNIFF_BYTES)
    while len(head) < 64 * MIB and b"\n" not in head and b"\r" not in head[:-1]:
        head, shorter = source.peek(4 * len(head)), head
        if len(head) == len(shorter):
            break
    if b"\r" in head[:-1] and b"\n" not in head[:-1]:
        source = from_pieces(piece.replace(b"\r", b"\n") for piece in pieces_of(source))
    return source
