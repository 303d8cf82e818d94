"""The kinds of row store on disk. Their libraries are slow to import, so they load on use."""

import importlib
import os
import shutil
from dataclasses import dataclass
from pathlib import Path
from types import ModuleType

from ninja_py.storage.durable import naming, partial_name, sync_path
from ninja_py.storage.file_rows import FileRows

STORE_VERSION = 1
# The array that holds the rows.
DISTANCES = "distances"
VERSION_ATTRIBUTE = "ninja_py_format"


@dataclass(frozen=True)
class Backend:
    suffix: str
    module_name: str

    @property
    def _module(self) -> ModuleType:
        return importlib.import_module(f"ninja_py.storage.{self.module_name}")

    def create(self, path: Path, array: str, n: int) -> FileRows:
        """Make an empty store; it appears at `path` only once it can be opened."""
        partial = partial_name(path)
        try:
            with naming(path):
                self._module.create(partial, array, n, {VERSION_ATTRIBUTE: STORE_VERSION})
                os.replace(partial, path)
        finally:
            remove(partial)
        sync_path(path.parent)
        return self.open(path, array)

    def open(self, path: Path, array: str) -> FileRows:
        """Open a store of our own, to read and write."""
        return self._module.open_rows(path, array)

    def add_names(self, path: Path, names: list[str]) -> None:
        self._module.add_names(path, names)


BACKENDS = {"zarr": Backend(".zarr", "zarr_store"), "hdf5": Backend(".h5", "hdf5_store")}
# The endings of outputs that are stores.
STORE_KINDS = {".zarr": "zarr", ".h5": "hdf5", ".hdf5": "hdf5"}


def remove(path: Path) -> None:
    """Delete a file or a store that we made, if it is there."""
    if path.is_dir() and not path.is_symlink():
        shutil.rmtree(path)
    else:
        path.unlink(missing_ok=True)
