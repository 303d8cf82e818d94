"""Arrays that are put aside to be read again: in memory while they are few, then on disk."""

from pathlib import Path
from typing import BinaryIO

import numpy as np
from numpy.typing import DTypeLike

from ninja_py.arrays import Array
from ninja_py.sizes import MIB
from ninja_py.storage.durable import naming, read_scratch, scratch_file, write_at

_MOST_BYTES_IN_MEMORY = 4 * MIB


class Spool:
    """Once it is written, any number of threads and forked processes may read it."""

    def __init__(self, scratch: Path) -> None:
        self.size = 0
        self._scratch = scratch
        self._memory = bytearray()
        self._file: BinaryIO | None = None

    def append(self, values: Array) -> int:
        """Returns the offset at which `read` finds them."""
        offset, data = self.size, np.ascontiguousarray(values).reshape(-1).view(np.uint8)
        self.size += len(data)
        if self.size <= _MOST_BYTES_IN_MEMORY:
            self._memory += data.data
            return offset
        with naming(self._scratch):
            if self._file is None:
                self._file = scratch_file(self._scratch)
                write_at(self._file.fileno(), np.frombuffer(self._memory, np.uint8), 0)
                self._memory = bytearray()
            write_at(self._file.fileno(), data, offset)
        return offset

    def read(self, offset: int, shape: tuple[int, ...], dtype: DTypeLike) -> Array:
        count = int(np.prod(shape))
        if self._file is None:
            return np.frombuffer(self._memory, dtype, count, offset).reshape(shape).copy()
        return read_scratch(self._file, self._scratch, count, dtype, offset).reshape(shape)

    def close(self) -> None:
        if self._file is not None:
            self._file.close()
