"""Telling formats apart by their content. A new format is one module and one line here."""

import os
from collections.abc import Callable, Iterator
from contextlib import ExitStack, closing
from dataclasses import dataclass
from pathlib import Path

from ninja_py.errors import InputError
from ninja_py.formats import fasta, phylip_matrix, stores
from ninja_py.formats.matrix import MatrixReader
from ninja_py.formats.settings import ReadSettings
from ninja_py.formats.stream import STDIN, Stream

_LINES_TO_TELL = 3


@dataclass(frozen=True)
class Sequences:
    """An alignment about to be read."""

    stream: Stream
    records: Iterator[tuple[str, bytes]]


Opener = Callable[[Stream, ReadSettings], Sequences | MatrixReader]

# In the order in which they are tried: a test on the first lines that are not blank, and a reader.
TEXT_FORMATS: dict[str, tuple[Callable[[list[bytes]], bool], Opener]] = {
    "fasta": (fasta.recognise, lambda stream, _: Sequences(stream, fasta.read(stream))),
    "phylip-matrix": (
        phylip_matrix.recognise,
        lambda stream, _: phylip_matrix.PhylipMatrix(stream),
    ),
}


def open_input(path: str, settings: ReadSettings, stack: ExitStack) -> Sequences | MatrixReader:
    """Recognise and open an input; `stack` closes it."""
    if path != STDIN and os.path.isdir(path):
        return stack.enter_context(closing(stores.open_zarr(Path(path), settings)))
    stream = stack.enter_context(closing(Stream(path, settings.monitor)))
    if stream.magic == stores.HDF5_MAGIC:
        return stack.enter_context(closing(stores.open_hdf5(Path(path), settings)))
    lines = [line for line in stream.peek_lines(_LINES_TO_TELL) if line.strip()]
    if not lines:
        raise stream.error("the input is empty; check the step that made it")
    for recognise, opener in TEXT_FORMATS.values():
        if recognise(lines):
            return opener(stream, settings)
    raise InputError(
        f"{stream.name}: this is not an alignment or a matrix that we know "
        f"(it starts {lines[0][:40].decode(errors='replace')!r}); "
        f"give one of {', '.join(TEXT_FORMATS)}, zarr or HDF5"
    )
