"""Raw float32 rows at computed offsets in a few large files.

zarr and h5py lay the files out and can open them, but their cost a call is too high for
single rows, so the rows themselves move by `preadv` and `pwrite`.
"""

import os
import threading
from collections.abc import Iterator
from pathlib import Path

from ninja_py.arrays import Array
from ninja_py.errors import InputError
from ninja_py.storage.durable import naming, read_at, sync_path, write_at
from ninja_py.storage.rows import RowStore


class FileRows(RowStore):
    """Row i is in `paths[i // rows_per_file]`, after `offset` bytes of header."""

    on_disk = True

    def __init__(
        self, n: int, paths: list[Path], rows_per_file: int, offset: int = 0, writable: bool = False
    ) -> None:
        self.n = n
        self.paths = paths
        # For a matrix too large for the page cache, which under Slurm counts against the job.
        self.drop_after_reading = False
        self._rows_per_file = rows_per_file
        self._offset = offset
        self._writable = writable
        self._descriptors: dict[int, int] = {}
        self._unsynced: set[int] = set()
        self._lock = threading.Lock()

    def read_part(self, first: int, column: int, out: Array) -> None:
        for file, offset, piece in self._pieces(first, column, out):
            descriptor = self._open(file, create=False)
            with naming(self.paths[file]):
                complete = read_at(descriptor, piece, offset)
            if not complete:
                raise InputError(f"{self.paths[file]}: the file is truncated; make it again")
            if self.drop_after_reading:
                _advise(descriptor, offset, piece.nbytes, "POSIX_FADV_DONTNEED")

    def write_part(self, first: int, column: int, values: Array) -> None:
        for file, offset, piece in self._pieces(first, column, values):
            descriptor = self._open(file, create=True)
            try:
                write_at(descriptor, piece, offset)
            except OSError as error:
                raise OSError(error.errno, error.strerror, str(self.paths[file])) from error
            self._unsynced.add(file)

    def sync(self) -> None:
        folders = set()
        for file in sorted(self._unsynced.copy()):
            self._unsynced.discard(file)
            with naming(self.paths[file]):
                os.fsync(self._descriptors[file])
            folders.add(self.paths[file].parent)
        for folder in folders:
            sync_path(folder)

    def close(self) -> None:
        while self._descriptors:
            os.close(self._descriptors.popitem()[1])

    def _pieces(self, first: int, column: int, part: Array) -> Iterator[tuple[int, int, Array]]:
        """Cut `part` into pieces that are contiguous both in memory and in one file."""
        if part.size == 0:
            return
        whole_rows = part.shape[1] == self.n and part.flags.c_contiguous
        done = 0
        while done < len(part):
            file, row = divmod(first + done, self._rows_per_file)
            count = self._rows_per_file - row if whole_rows else 1
            yield file, self._offset + 4 * (row * self.n + column), part[done : done + count]
            done += count

    def _open(self, file: int, create: bool) -> int:
        if file not in self._descriptors:
            with self._lock, naming(self.paths[file]):
                if file not in self._descriptors:
                    self._descriptors[file] = self._open_anew(self.paths[file], create)
        return self._descriptors[file]

    def _open_anew(self, path: Path, create: bool) -> int:
        flags = os.O_RDWR if self._writable else os.O_RDONLY
        descriptor = os.open(path, flags | (os.O_CREAT if create else 0), 0o666)
        # zarr wants every chunk at full size; the unwritten part takes no disk.
        size = self._offset + 4 * self._rows_per_file * self.n
        if create and os.fstat(descriptor).st_size < size:
            os.ftruncate(descriptor, size)
        # We read exactly what we need; reading ahead would fetch rows that we do not.
        _advise(descriptor, 0, 0, "POSIX_FADV_RANDOM")
        return descriptor


def _advise(descriptor: int, offset: int, size: int, advice: str) -> None:
    if hasattr(os, "posix_fadvise"):
        os.posix_fadvise(descriptor, offset, size, getattr(os, advice))
