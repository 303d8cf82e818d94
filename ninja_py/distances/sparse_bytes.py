"""Compressing bytes of which most may be 0, as are a sequence's differences from a relative.

zlib spends about a nanosecond on every byte, 0 or not. So where the others are few, it is given
only a list of those.
"""

import numpy as np
from isal import isal_zlib

from ninja_py.arrays import Array

# The first byte says which follows.
_WHOLE, _LISTED = b"w", b"l"
_MOST_SHARE_LISTED = 1 / 16
# An entry of the list: how far it is from the last one, and in its low bits the byte.
_ENTRY, _BYTE_BITS = np.uint32, 8
_MOST_BYTES_LISTED = 1 << 24


def compress(values: Array) -> bytes:
    flat = values.reshape(-1)
    is_set = flat != 0
    if len(flat) > _MOST_BYTES_LISTED or np.count_nonzero(is_set) > _MOST_SHARE_LISTED * len(flat):
        return _WHOLE + isal_zlib.compress(flat.data, 1)
    places = np.flatnonzero(is_set)
    entries = np.diff(places, prepend=0).astype(_ENTRY) << _BYTE_BITS | flat[places]
    return _LISTED + isal_zlib.compress(entries.data, 1)


def decompress(compressed: bytes, size: int) -> Array:
    content = memoryview(compressed)[1:]
    if compressed.startswith(_WHOLE):
        # A buffer that had to grow would be copied.
        return np.frombuffer(isal_zlib.decompress(content, bufsize=size + 1), np.uint8)
    entries, values = np.frombuffer(isal_zlib.decompress(content), _ENTRY), np.zeros(size, np.uint8)
    values[np.cumsum(entries >> _BYTE_BITS, dtype=np.intp)] = entries.astype(np.uint8)
    return values
