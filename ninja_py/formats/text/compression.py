"""gzip, bzip2, xz and zstd: every member of a file is read, or the file is refused.

The libraries' own readers stop in silence at padding, at a damaged member or at a truncation.
"""

import bisect
import bz2
import io
import lzma
import zlib
from collections.abc import Callable, Iterator
from dataclasses import dataclass
from typing import Any

import zstandard
from isal import igzip, isal_zlib

from ninja_py.formats.text.peekable import Peekable, from_pieces
from ninja_py.sizes import GIB, KIB, MIB

DAMAGE_ERRORS: tuple[Any, ...] = (
    OSError,
    zlib.error,
    isal_zlib.IsalError,
    lzma.LZMAError,
    zstandard.ZstdError,
)
# bgzip ends a file with this empty block, since each of its blocks is a whole gzip file.
BGZIP_END = bytes.fromhex("1f8b08040000000000ff0600424302001b0003000000000000000000")
# Enough for a member's header, and for that of its first block.
_HEAD_BYTES = 2 * KIB


@dataclass
class WindowTooLarge(Exception):
    """The decompressor would have to remember more of the text than it may."""

    needed_bytes: int


@dataclass(frozen=True)
class Decompressed:
    content: Peekable
    # The memory that the decompressor takes once its window is full, by the file's start.
    window_bytes: int = 0


def decompressed(source: Peekable, allowed_bytes: int) -> Decompressed:
    """Reading the content raises EOFError, WindowTooLarge or one of DAMAGE_ERRORS."""
    head = source.peek(_HEAD_BYTES)
    if head.startswith(b"\x1f\x8b"):
        return Decompressed(Peekable(igzip.IGzipFile(fileobj=io.BufferedReader(source)).readinto))
    for codec in _CODECS:
        if codec.starts(head):
            content = from_pieces(_members(source, codec, allowed_bytes))
            return Decompressed(content, codec.window_bytes(head))
    return Decompressed(source)


def is_bgzip(head: bytes) -> bool:
    return head[:4] == BGZIP_END[:4] and head[12:16] == BGZIP_END[12:16]


@dataclass(frozen=True)
class _Codec:
    name: str
    # Both take the first bytes of a member.
    starts: Callable[[bytes], bool]
    window_bytes: Callable[[bytes], int]
    # Gives the content of the member at the source's start, and leaves the source at its end.
    member: Callable[[Peekable], Iterator[bytes]]


def _members(source: Peekable, codec: _Codec, allowed_bytes: int) -> Iterator[bytes]:
    while head := source.peek(_HEAD_BYTES):
        if padding := len(head) - len(head.lstrip(b"\0")):
            source.read(padding)
            continue
        if not codec.starts(head):
            raise OSError(f"something else follows the end of a {codec.name} stream")
        # A window takes memory only as it fills, so a short member may state any size.
        size, is_checked = 0, False
        for piece in codec.member(source):
            size += len(piece)
            if size > allowed_bytes and not is_checked:
                is_checked = True
                if (needed := codec.window_bytes(head)) > allowed_bytes:
                    raise WindowTooLarge(needed)
            yield piece


def _standard_member(source: Peekable, decompressor: Any) -> Iterator[bytes]:
    while not decompressor.eof:
        data = b""
        if decompressor.needs_input and not (data := source.read(64 * KIB)):
            raise EOFError
        yield decompressor.decompress(data, MIB)
    source.ahead[:0] = decompressor.unused_data


def _zstd_member(source: Peekable) -> Iterator[bytes]:
    frame = zstandard.ZstdDecompressor(max_window_size=2 * GIB).decompressobj()
    while not frame.eof:
        # A few bytes can expand to a great many, so feed them in small portions.
        if not (data := source.read(512)):
            raise EOFError
        yield frame.decompress(data)
    source.ahead[:0] = frame.unused_data


def _xz_window_bytes(head: bytes) -> int:
    """The library does not tell what it needs, but it does refuse a limit that is too low."""

    def suffices(megabytes: int) -> bool:
        try:
            lzma.LZMADecompressor(memlimit=megabytes * MIB).decompress(head, 1)
        except lzma.LZMAError as error:
            return "limit" not in str(error)
        return True

    return MIB * bisect.bisect_left(range(4200), True, lo=1, key=suffices)


def _zstd_window_bytes(head: bytes) -> int:
    try:
        return zstandard.get_frame_parameters(head).window_size
    except zstandard.ZstdError:
        # The decompressor will say what is wrong.
        return 0


_CODECS = (
    _Codec(
        "bzip2",
        lambda head: head[:3] == b"BZh" and head[4:10] in (b"1AY&SY", b"\x17rE8P\x90"),
        lambda head: 4 * MIB,
        lambda source: _standard_member(source, bz2.BZ2Decompressor()),
    ),
    _Codec(
        "xz",
        lambda head: head.startswith(b"\xfd7zXZ\0"),
        _xz_window_bytes,
        lambda source: _standard_member(source, lzma.LZMADecompressor()),
    ),
    _Codec(
        "zstd",
        # The second is a frame to skip, with which pzstd starts a file.
        lambda head: head[:4] == b"\x28\xb5\x2f\xfd" or head[1:4] == b"\x2a\x4d\x18",
        _zstd_window_bytes,
        _zstd_member,
    ),
)
