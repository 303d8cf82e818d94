"""Telling formats apart by their content. A new format is one module and one line here."""

import functools
import os
from collections.abc import Callable
from contextlib import ExitStack, closing
from dataclasses import dataclass
from pathlib import Path

from ninja_py.errors import InputError
from ninja_py.formats import (
    a3m,
    clustal,
    fasta,
    mega,
    nexus,
    npy,
    phylip_alignment,
    phylip_matrix,
    stockholm,
    stores,
)
from ninja_py.formats.decoding import HDF5_MAGIC, NPY_MAGIC
from ninja_py.formats.interleaved import Records
from ninja_py.formats.matrix import MatrixReader
from ninja_py.formats.names import find_names
from ninja_py.formats.pair_list import PairMatrix
from ninja_py.formats.settings import ReadSettings
from ninja_py.formats.stream import STDIN, Stream
from ninja_py.formats.table_matrix import TableMatrix
from ninja_py.formats.table_shape import PairList, Table, find_shape

_LINES_TO_TELL = 3
_NOT_FOR_US = {
    b"PK\x03\x04": "a zip archive, such as an .xlsx or .npz; export it as CSV, or unpack it",
    b"\xd0\xcf\x11\xe0": "an Excel file; export it as CSV",
    b"\x80": "a Python pickle, which is never loaded; save the array with numpy.save",
    b"@": "like FASTQ reads; give an alignment",
    b"(": "like a tree; give an alignment or a distance matrix",
}


@dataclass(frozen=True)
class Sequences:
    """An alignment about to be read."""

    stream: Stream
    records: Records


Opener = Callable[[Stream, ReadSettings], Sequences | MatrixReader]


def _alignment(read: Callable[[Stream, ReadSettings], Records]) -> Opener:
    return lambda stream, settings: Sequences(stream, read(stream, settings))


def _open_table(stream: Stream, settings: ReadSettings, kinds: tuple[type, ...]) -> MatrixReader:
    names = find_names(stream.path, settings)
    shape = find_shape(stream, kinds, names is not None)
    if isinstance(shape, Table):
        return TableMatrix(stream, shape, names)
    if isinstance(shape, PairList):
        return PairMatrix(stream, shape, settings)
    opening = stream.peek(200).lstrip()
    for magic, what in _NOT_FOR_US.items():
        if opening.startswith(magic):
            raise stream.error(
                f"this looks {what}" if what.startswith("like") else f"this is {what}"
            )
    start = opening.split(b"\n")[0][:40].decode(errors="replace")
    raise stream.error(
        f"this is not an alignment or a matrix that we know (it starts {start!r}); a table needs "
        "the same names on its rows and columns, and a list of pairs two names and a number a line"
    )


def _only_by_name(_: list[bytes]) -> bool:
    return False


# In the order in which they are tried: a test on the first lines that are not blank, and a reader.
TEXT_FORMATS: dict[str, tuple[Callable[[list[bytes]], bool], Opener]] = {
    "stockholm": (stockholm.recognise, _alignment(stockholm.read)),
    "nexus": (nexus.recognise, _alignment(nexus.read)),
    "mega": (mega.recognise, lambda stream, _: mega.MegaMatrix(stream)),
    "fasta": (fasta.recognise, _alignment(a3m.read_fasta_or_a3m)),
    "a3m": (_only_by_name, _alignment(a3m.read)),
    "clustal": (clustal.recognise, _alignment(clustal.read)),
    "phylip": (phylip_alignment.recognise, _alignment(phylip_alignment.read)),
    **{
        f"phylip-{order}": (
            _only_by_name,
            _alignment(functools.partial(phylip_alignment.read, only=order)),
        )
        for order in ("sequential", "interleaved")
    },
    "phylip-matrix": (
        phylip_matrix.recognise,
        lambda stream, _: phylip_matrix.PhylipMatrix(stream),
    ),
    "table": (_only_by_name, functools.partial(_open_table, kinds=(Table,))),
    "pairs": (_only_by_name, functools.partial(_open_table, kinds=(PairList,))),
}
_BINARY_FORMATS: dict[str, tuple[bytes, Opener]] = {
    "npy": (NPY_MAGIC, npy.open_npy),
    "hdf5": (HDF5_MAGIC, stores.open_hdf5),
}


def open_input(path: str, settings: ReadSettings, stack: ExitStack) -> Sequences | MatrixReader:
    """Recognise and open an input; `stack` closes it."""
    is_folder = path != STDIN and os.path.isdir(path)
    if settings.format == "zarr" or (is_folder and not settings.format):
        if not is_folder:
            raise InputError(f"{path}: a zarr store is a folder, and this is not one")
        return stack.enter_context(closing(stores.open_zarr(Path(path), settings)))
    stream = stack.enter_context(closing(Stream(path, settings.monitor)))
    opened = _opener(stream, settings)(stream, settings)
    return opened if isinstance(opened, Sequences) else stack.enter_context(closing(opened))


def _opener(stream: Stream, settings: ReadSettings) -> Opener:
    for name, (magic, opener) in _BINARY_FORMATS.items():
        if settings.format == name or (not settings.format and stream.peek(len(magic)) == magic):
            return opener
    lines = [line for line in stream.peek_lines(_LINES_TO_TELL) if line.strip()]
    if not lines:
        raise stream.error("the input is empty; check the step that made it")
    if settings.format:
        return TEXT_FORMATS[settings.format][1]
    found = next((name for name, (recognise, _) in TEXT_FORMATS.items() if recognise(lines)), None)
    # A triangle of counts starts with a whole number too, but has its names in another file.
    if (
        found == "phylip-matrix"
        and phylip_matrix.may_be_bare(lines)
        and find_names(stream.path, settings)
    ):
        found = "table"
    return (
        TEXT_FORMATS[found][1] if found else functools.partial(_open_table, kinds=(Table, PairList))
    )
