"""The array type of our annotations, and ways to allocate one."""

import math
import mmap
from collections.abc import Callable
from typing import Any

import numpy as np
from numpy.typing import DTypeLike, NDArray

Array = NDArray[Any]
# Named numbers that both Python and kernels may change.
Record = Any

CACHE_LINE = 64


def lazy_zeros(shape: tuple[int, ...], dtype: DTypeLike) -> Array:
    """Zeros that become resident a small page at a time.

    numpy asks for huge pages, so a thinly used array of its own would be resident whole.
    """
    count = math.prod(shape)
    size = max(count * np.dtype(dtype).itemsize, 1)
    pages = mmap.mmap(-1, size, flags=mmap.MAP_PRIVATE | mmap.MAP_ANONYMOUS)
    return np.frombuffer(pages, dtype, count).reshape(shape)


def aligned_zeros(shape: int | tuple[int, ...], dtype: DTypeLike) -> Array:
    """Zeros that start on a cache line; a vector that straddles two loads at half speed."""
    return _aligned(np.zeros, shape, dtype)


def aligned_empty(shape: int | tuple[int, ...], dtype: DTypeLike) -> Array:
    return _aligned(np.empty, shape, dtype)


def _aligned(
    allocate: Callable[..., Array], shape: int | tuple[int, ...], dtype: DTypeLike
) -> Array:
    size = (math.prod(shape) if isinstance(shape, tuple) else shape) * np.dtype(dtype).itemsize
    raw = allocate(size + CACHE_LINE, np.uint8)
    start = -raw.ctypes.data % CACHE_LINE
    return raw[start : start + size].view(dtype).reshape(shape)


def record(**first_values: int | float) -> Record:
    fields = [(name, type(value)) for name, value in first_values.items()]
    return np.array([tuple(first_values.values())], np.dtype(fields, align=True))[0]


def by_first_appearance(values: Array) -> tuple[Array, Array]:
    """Where each distinct value first appears; and each value's number, counted in that order."""
    _, firsts, which = np.unique(values, return_index=True, return_inverse=True)
    return np.sort(firsts), np.argsort(np.argsort(firsts))[which]
