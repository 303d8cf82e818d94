"""Opening text that has no mark of its own: a table of distances, or a list of pairs."""

from ninja_py.formats.matrices.pair_list import PairMatrix
from ninja_py.formats.matrices.reader import MatrixReader
from ninja_py.formats.matrices.table import TableMatrix
from ninja_py.formats.matrices.table_shape import PairList, Table, find_shape
from ninja_py.formats.names import find_names
from ninja_py.formats.settings import ReadSettings
from ninja_py.formats.text.stream import Stream

_NOT_FOR_US = {
    b"PK\x03\x04": "a zip archive, such as an .xlsx or .npz; export it as CSV, or unpack it",
    b"\xd0\xcf\x11\xe0": "an Excel file; export it as CSV",
    b"\x80": "a Python pickle, which is never loaded; save the array with numpy.save",
    b"@": "like FASTQ reads; give an alignment",
    b"(": "like a tree; give an alignment or a distance matrix",
}


def read_table(stream: Stream, settings: ReadSettings) -> MatrixReader:
    return _open(stream, settings, (Table,))


def read_pairs(stream: Stream, settings: ReadSettings) -> MatrixReader:
    return _open(stream, settings, (PairList,))


def read_table_or_pairs(stream: Stream, settings: ReadSettings) -> MatrixReader:
    return _open(stream, settings, (Table, PairList))


def _open(stream: Stream, settings: ReadSettings, kinds: tuple[type, ...]) -> MatrixReader:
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
