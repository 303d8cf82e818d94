"""Text in any of Unicode's encodings and with any line ends, as UTF-8 with line feeds."""

import codecs

from ninja_py.formats.text.peekable import Peekable, from_pieces, pieces_of
from ninja_py.sizes import MIB

HDF5_MAGIC, NPY_MAGIC = b"\x89HDF\r\n\x1a\n", b"\x93NUMPY"
# With those of PLINK's .bed and of BCF.
_BINARY_MAGICS = (NPY_MAGIC, b"\x6c\x1b", b"BCF\x02")

# UTF-32 first: its little-endian mark begins with that of UTF-16.
_BYTE_ORDER_MARKS = (
    (codecs.BOM_UTF32_LE, "utf-32"),
    (codecs.BOM_UTF32_BE, "utf-32"),
    (codecs.BOM_UTF16_LE, "utf-16"),
    (codecs.BOM_UTF16_BE, "utf-16"),
)
SNIFF_BYTES = 1 << 16
# A first line may be a table's header, with a name for each taxon.
_LONGEST_FIRST_LINE = 16 * MIB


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


def _is_binary(head: bytes) -> bool:
    # HDF5's signature may follow a user block, whose size is a power of two.
    starts = [0, *(1 << power for power in range(9, 21))]
    return head.startswith(_BINARY_MAGICS) or any(head.startswith(HDF5_MAGIC, at) for at in starts)


def as_utf8(source: Peekable) -> Peekable:
    """The source itself, if it needs no change."""
    head = source.peek(SNIFF_BYTES)
    if _is_binary(source.peek(MIB + len(HDF5_MAGIC)) if b"\0" in head else head):
        return source
    if encoding := _encoding(source.peek(4096)):
        source = from_pieces(map(str.encode, codecs.iterdecode(pieces_of(source), encoding)))
    while source.peek(3) == codecs.BOM_UTF8:
        source.read(3)
    head = source.peek(SNIFF_BYTES)
    while len(head) < _LONGEST_FIRST_LINE and b"\n" not in head and b"\r" not in head[:-1]:
        head, shorter = source.peek(4 * len(head)), head
        if len(head) == len(shorter):
            break
    if b"\r" in head[:-1] and b"\n" not in head[:-1]:
        source = from_pieces(piece.replace(b"\r", b"\n") for piece in pieces_of(source))
    return source
