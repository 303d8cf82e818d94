"""The array type of our annotations, and arrays that cost memory only where they are used."""

import math
import mmap
from typing import Any

import numpy as np
from numpy.typing import DTypeLike, NDArray

Array = NDArray[Any]


def lazy_zeros(shape: tuple[int, ...], dtype: DTypeLike) -> Array:
    """Zeros that become resident a small page at a time.

    numpy asks for huge pages, so a thinly used array of its own would be resident whole.
    """
    count = math.prod(shape)
    size = max(count * np.dtype(dtype).itemsize, 1)
    pages = mmap.mmap(-1, size, flags=mmap.MAP_PRIVATE | mmap.MAP_ANONYMOUS)
    return np.frombuffer(pages, dtype, count).reshape(shape)
