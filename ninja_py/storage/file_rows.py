"""Raw rows at computed offsets in a few large files.

zarr and h5py lay the files out and can open them, but their cost a call is too high for
single rows, so the rows themselves move by `preadv` and `pwrite`.
"""

import os
import threading
from collections.abc import Iterator
from contextlib import ExitStack, suppress
from pathlib import Path

import numpy as np
from numpy.typing import DTypeLike

from ninja_py.arrays import Array, lazy_zeros
from ninja_py.compiled.threads import spans
from ninja_py.errors import InputError
from ninja_py.sizes import GIB, KIB, MIB
from ninja_py.storage.durable import naming, read_at, scratch_file, sync_path, write_at
from ninja_py.storage.rows import RowStore

# Bounds how long a checkpoint, and so a stop, has to wait for the disk.
_MOST_UNSYNCED_BYTES = 2 * GIB
_PAGE, _DIRECT_BYTES = 4 * KIB, 2 * MIB


class FileRows(RowStore):
    """Row i is in `paths[i // rows_per_file]`, after `offset` bytes of header."""

    on_disk = True

    def __init__(
        self, n: int, paths: list[Path], rows_per_file: int, offset: int = 0,
        dtype: DTypeLike = "<f4", writable: bool = False,
    ) -> None:  # fmt: skip
        self.n = n
        self.paths = paths
        # For a matrix too large for the page cache, which under Slurm counts against the job.
        self.bypass_cache = False
        self.rows_per_file = rows_per_file
        self._offset = offset
        self._dtype = np.dtype(dtype)
        self._writable = writable
        self._descriptors: dict[int, int] = {}
        self._direct: dict[int, int | None] = {}
        self._local = threading.local()
        self._unsynced: set[int] = set()
        self._unsynced_bytes = 0
        self._sync_failure: OSError | None = None
        self._opening, self._syncing = threading.Lock(), threading.Lock()

    def read_part(self, first: int, column: int, out: Array) -> None:
        stored = out if out.dtype == self._dtype else np.empty(out.shape, self._dtype)
        for file, offset, piece in self._pieces(first, column, stored):
            descriptor = self._open(file, create=False)
            direct = self._open_direct(file) if self.bypass_cache else None
            try:
                if direct is None:
                    complete = read_at(descriptor, piece, offset)
                else:
                    complete = self._read_direct(direct, piece, offset)
            except OSError as error:
                raise OSError(error.errno, error.strerror, str(self.paths[file])) from error
            if not complete:
                raise InputError(f"{self.paths[file]}: the file is truncated; make it again")
            if self.bypass_cache and direct is None:
                _advise(descriptor, offset, piece.nbytes, "POSIX_FADV_DONTNEED")
        if stored is not out:
            with np.errstate(over="ignore"):
                out[:] = stored

    def write_part(self, first: int, column: int, values: Array) -> None:
        for file, offset, piece in self._pieces(first, column, values):
            descriptor = self._open(file, create=True)
            try:
                write_at(descriptor, piece, offset)
            except OSError as error:
                raise OSError(error.errno, error.strerror, str(self.paths[file])) from error
            self._unsynced.add(file)
        self._unsynced_bytes += values.nbytes
        if self._unsynced_bytes > _MOST_UNSYNCED_BYTES:
            self.sync()

    def sync(self) -> None:
        # One at a time, so that none returns while another is still syncing what it took.
        with self._syncing:
            # The system reports lost writes only once, and perhaps to another thread.
            if self._sync_failure:
                raise self._sync_failure
            files, self._unsynced_bytes = sorted(self._unsynced.copy()), 0
            for file in files:
                self._unsynced.discard(file)
                try:
                    with naming(self.paths[file]):
                        os.fsync(self._descriptors[file])
                except OSError as failure:
                    self._sync_failure = failure
                    raise
                if self.bypass_cache:
                    _advise(self._descriptors[file], 0, 0, "POSIX_FADV_DONTNEED")
            for folder in {self.paths[file].parent for file in files}:
                sync_path(folder)

    def close(self) -> None:
        for descriptors in (self._descriptors, self._direct):
            while descriptors:
                if (descriptor := descriptors.popitem()[1]) is not None:
                    os.close(descriptor)

    def _pieces(self, first: int, column: int, part: Array) -> Iterator[tuple[int, int, Array]]:
        """Cut `part` into pieces that are contiguous both in memory and in one file."""
        if part.size == 0:
            return
        whole_rows = part.shape[1] == self.n and part.flags.c_contiguous
        done = 0
        while done < len(part):
            file, row = divmod(first + done, self.rows_per_file)
            count = self.rows_per_file - row if whole_rows else 1
            offset = self._offset + self._dtype.itemsize * (row * self.n + column)
            yield file, offset, part[done : done + count]
            done += count

    def _open(self, file: int, create: bool) -> int:
        if file not in self._descriptors:
            with self._opening, naming(self.paths[file]):
                if file not in self._descriptors:
                    self._descriptors[file] = self._open_anew(self.paths[file], create)
        return self._descriptors[file]

    def _open_direct(self, file: int) -> int | None:
        """A descriptor that reads past the page cache; None where the file system has none."""
        if file not in self._direct:
            with self._opening:
                if file not in self._direct:
                    self._direct[file] = _direct_descriptor(self.paths[file])
        return self._direct[file]

    def _read_direct(self, descriptor: int, out: Array, offset: int) -> bool:
        """Direct reads must start and end on a page, so they go through a buffer."""
        if not hasattr(self._local, "pages"):
            self._local.pages = lazy_zeros((_DIRECT_BYTES + 2 * _PAGE,), np.uint8)
        raw, pages = out.reshape(-1).view(np.uint8), self._local.pages
        for start, stop in spans(0, len(raw), _DIRECT_BYTES):
            lead, size = (offset + start) % _PAGE, stop - start
            whole = pages[: -(-(lead + size) // _PAGE) * _PAGE]
            if os.preadv(descriptor, [whole], offset + start - lead) < lead + size:
                return False
            raw[start:stop] = whole[lead : lead + size]
        return True

    def _open_anew(self, path: Path, create: bool) -> int:
        flags = os.O_RDWR if self._writable else os.O_RDONLY
        descriptor = os.open(path, flags | (os.O_CREAT if create else 0), 0o666)
        # zarr wants every chunk at full size; the unwritten part takes no disk.
        size = self._offset + 4 * self.rows_per_file * self.n
        if create and os.fstat(descriptor).st_size < size:
            os.ftruncate(descriptor, size)
        # We read exactly what we need; reading ahead would fetch rows that we do not.
        _advise(descriptor, 0, 0, "POSIX_FADV_RANDOM")
        return descriptor


class ScratchRows(FileRows):
    """Rows that no later run wants, in a file with no name."""

    def __init__(self, n: int, folder: Path) -> None:
        super().__init__(n, [folder], n, writable=True)
        with scratch_file(folder) as file:
            self._descriptors[0] = os.dup(file.fileno())

    def sync(self) -> None:
        """Nothing here has to last."""


def _direct_descriptor(path: Path) -> int | None:
    with suppress(AttributeError, OSError), ExitStack() as stack:
        descriptor = os.open(path, os.O_RDONLY | os.O_DIRECT)
        stack.callback(os.close, descriptor)
        os.preadv(descriptor, [lazy_zeros((_PAGE,), np.uint8).data], 0)
        stack.pop_all()
        return descriptor
    return None


def _advise(descriptor: int, offset: int, size: int, advice: str) -> None:
    if hasattr(os, "posix_fadvise"):
        os.posix_fadvise(descriptor, offset, size, getattr(os, advice))
