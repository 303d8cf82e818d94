"""Row stores that stock zarr opens."""

from pathlib import Path
from typing import Any

import numpy as np
import zarr
from zarr.codecs import BytesCodec

from ninja_py.sizes import MIB
from ninja_py.storage.durable import sync_path
from ninja_py.storage.file_rows import FileRows

# Few, large chunk files: cluster file systems ration inodes.
_MOST_CHUNKS = 128
_SMALLEST_CHUNK_BYTES = 32 * MIB


def create(path: Path, array: str, n: int, attributes: dict[str, Any]) -> None:
    """Lay out an empty n x n array in a new group."""
    height = min(n, max(-(-n // _MOST_CHUNKS), _SMALLEST_CHUNK_BYTES // (4 * n)))
    group = zarr.create_group(path, attributes=attributes, zarr_format=3)
    group.create_array(
        array,
        shape=(n, n),
        chunks=(height, n),
        dtype="float32",
        compressors=None,
        serializer=BytesCodec(endian="little"),
        chunk_key_encoding={"name": "default", "separator": "."},
        fill_value=float("nan"),
    )
    _sync_tree(path)


def add_names(path: Path, names: list[str]) -> None:
    group = zarr.open_group(path, mode="r+")
    stored = group.create_array("names", shape=(len(names),), chunks=(len(names),), dtype=str)
    stored[:] = np.array(names, dtype=np.dtypes.StringDType())
    _sync_tree(path / "names")
    sync_path(path)


def open_rows(path: Path, array: str, writable: bool = False) -> FileRows:
    """Open an array that `create` laid out."""
    rows = raw_rows(zarr.open_array(path / array, mode="r"), path / array, writable)
    if rows is None:
        raise ValueError(f"{array} is not laid out as plain float32 rows")
    return rows


def raw_rows(array: Any, folder: Path, writable: bool = False) -> FileRows | None:
    """Direct access to a square array, if its chunks are plain float32 rows."""
    n, height = array.shape[0], array.chunks[0]
    codecs = [codec.to_dict() for codec in getattr(array.metadata, "codecs", ())]
    is_plain = codecs == [{"name": "bytes", "configuration": {"endian": "little"}}]
    if not (is_plain and array.dtype == np.float32 and array.chunks[1] == n):
        return None
    keys = (array.metadata.encode_chunk_key((chunk, 0)) for chunk in range(-(-n // height)))
    return FileRows(n, [folder / key for key in keys], height, writable=writable)


def _sync_tree(folder: Path) -> None:
    """zarr never syncs what it writes."""
    for path in [*folder.rglob("*"), folder]:
        sync_path(path)
