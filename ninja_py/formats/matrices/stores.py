"""Matrices in zarr stores and HDF5 files, ours or anyone's. They are never changed."""

from collections.abc import Iterator
from contextlib import ExitStack, contextmanager
from pathlib import Path
from typing import Any

from ninja_py.errors import InputError, NinjaError
from ninja_py.formats.matrices.array import ArrayMatrix
from ninja_py.formats.names import find_names
from ninja_py.formats.settings import ReadSettings
from ninja_py.formats.text.decoding import HDF5_MAGIC
from ninja_py.formats.text.stream import Stream
from ninja_py.sizes import MAX_TAXA
from ninja_py.storage.backends import DISTANCES, STORE_VERSION, VERSION_ATTRIBUTE
from ninja_py.storage.durable import naming, scratch_file

# The last is scikit-bio's.
_NAME_ARRAYS = ("names", "labels", "ids", "order")


def open_zarr(path: Path, settings: ReadSettings) -> ArrayMatrix:
    import zarr

    from ninja_py.storage import zarr_store

    if not any((path / name).is_file() for name in ("zarr.json", ".zgroup", ".zarray")):
        raise InputError(f"{path}: this is a folder, but not a zarr store; name a file")
    with _opening(path, "zarr store"):
        root: Any = zarr.open(path, mode="r")
        members = {"": root} if isinstance(root, zarr.Array) else dict(root.members(max_depth=None))
        key, names = _choose(path, root, members, settings)
        array = members[key]
        return ArrayMatrix(
            str(path), array, names, settings.memory, lambda: zarr_store.raw_rows(array, path / key)
        )


def is_hdf5(stream: Stream, settings: ReadSettings) -> bool:
    return stream.peek(len(HDF5_MAGIC)) == HDF5_MAGIC


def open_hdf5(stream: Stream, settings: ReadSettings) -> ArrayMatrix:
    from ninja_py.storage import hdf5_store

    path = Path(stream.name)
    with ExitStack() as stack:
        copy = None
        if not stream.is_plain_file or stream.path is None:
            # HDF5 has to seek, which a pipe or a compressed file cannot.
            copy = stack.enter_context(scratch_file(settings.scratch))
            with naming(settings.scratch), open(copy.fileno(), "wb", closefd=False) as buffered:
                buffered.writelines(stream.pieces())
        with _opening(path, "HDF5 file"):
            file = stack.enter_context(hdf5_store.open_file(copy or path))
            members: dict[str, Any] = {}
            file.visititems(members.__setitem__)
            key, names = _choose(path, file, members, settings)
            array, closing = members[key], ExitStack()
            matrix = ArrayMatrix(
                stream.name, array, names, settings.memory,
                lambda: None if copy else hdf5_store.raw_rows(array, path), closing.close,
            )  # fmt: skip
        closing.push(stack.pop_all())
        return matrix


@contextmanager
def _opening(path: Path, kind: str) -> Iterator[None]:
    try:
        yield
    except (NinjaError, MemoryError):
        raise
    except Exception as error:  # The libraries fail in many ways on garbled metadata.
        raise InputError(
            f"{path}: this {kind} cannot be read ({error}); it is truncated or damaged"
        ) from error


def _choose(
    path: Path, root: Any, members: dict[str, Any], settings: ReadSettings
) -> tuple[str, list[str] | None]:
    """Which member is the matrix, and its names."""
    version = root.attrs.get(VERSION_ATTRIBUTE, STORE_VERSION)
    if version > STORE_VERSION:
        raise InputError(
            f"{path}: format version {version} is newer than this release reads "
            f"({STORE_VERSION}); upgrade ninja-py"
        )
    arrays = {key: member for key, member in members.items() if getattr(member, "shape", ())}
    labels = [key for key in arrays if key.rpartition("/")[2] in _NAME_ARRAYS]
    numeric = [key for key in arrays if key not in labels and arrays[key].dtype.kind in "fiu"]
    named = [key for key in numeric if key.rpartition("/")[2] == DISTANCES]
    if len(named or numeric) != 1:
        raise InputError(
            f"{path}: expected one array of numbers, or one named {DISTANCES!r}, but found "
            f"{', '.join(map(repr, numeric[:10])) or 'none'}; rename the matrix"
        )
    key = (named or numeric)[0]
    beside = [label for label in labels if label.rpartition("/")[0] == key.rpartition("/")[0]]
    if settings.names is not None or not beside:
        return key, find_names(path, settings)
    stored = arrays[min(beside, key=lambda label: _NAME_ARRAYS.index(label.rpartition("/")[2]))]
    names = stored[: MAX_TAXA + 1].tolist()
    return key, [name.decode() if isinstance(name, bytes) else str(name) for name in names]
