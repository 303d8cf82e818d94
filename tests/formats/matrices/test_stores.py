"""Other programs' zarr stores and HDF5 files, whole and otherwise."""

import base64
import json
import os
import pickle
import shutil
from pathlib import Path

import h5py
import numpy as np
import pytest
import zarr

from ninja_py import build_tree
from ninja_py.errors import InputError
from tests.formats.matrices.checks import assert_reads_as
from tests.helpers import matrix_of, noise, taxon_names, write

NAMES, MATRIX = taxon_names(12), np.ceil(noise(12) * 64) / 64


@pytest.fixture(autouse=True)
def names_beside_the_stores(in_a_folder_of_its_own):
    for store in ("m.zarr", "m.h5"):
        write(f"{store}.labels.txt", "\n".join(NAMES))


def stored(kind, matrix=MATRIX, chunks=(4, 4), absent=(), fill=0, attributes=None):
    """A store that never got the chunks at these places of its grid."""
    layout = {"shape": matrix.shape, "dtype": matrix.dtype, "chunks": chunks}
    with h5py.File("m.h5", "w") as file:
        if kind == "h5":
            array = file.create_dataset("d", fillvalue=fill, **layout)
        else:
            array = zarr.create_array("m.zarr", fill_value=fill, **layout)
        array.attrs.update(attributes or {})
        for i, j in set(np.ndindex(12 // chunks[0], 12 // chunks[1])) - set(absent):
            place = np.s_[i * chunks[0] : (i + 1) * chunks[0], j * chunks[1] : (j + 1) * chunks[1]]
            array[place] = matrix[place]
    return f"m.{kind}"


both_kinds = pytest.mark.parametrize("kind", ["zarr", "h5"])


@both_kinds
@pytest.mark.parametrize(
    ("chunks", "absent", "place"),
    [
        ((4, 4), [(0, 2), (2, 0)], "rows 1 to 4, columns 9 to 12"),
        ((4, 4), [(1, 1)], "rows 5 to 8, columns 5 to 8"),
        ((4, 4), [(2, 1)], "rows 9 to 12, columns 5 to 8"),
        ((4, 12), [(2, 0)], "rows 9 to 12, columns 1 to 12"),
        ((12, 12), [(0, 0)], "all the chunks"),
    ],
)
def test_lost_chunks_are_refused_with_their_place(kind, chunks, absent, place):
    with pytest.raises(InputError, match=place):
        matrix_of(stored(kind, chunks=chunks, absent=absent), symmetrize=True)


@both_kinds
def test_the_zeros_among_identical_taxa_are_honest(kind):
    copies = [0] * 8 + [1, 2, 3, 4]
    matrix = MATRIX[np.ix_(copies, copies)]
    source = stored(kind, matrix, absent=[(0, 0), (0, 1), (1, 0), (1, 1)])
    assert assert_reads_as(source, NAMES, matrix) == ""


@both_kinds
@pytest.mark.parametrize("fill", [0, np.nan])
@pytest.mark.parametrize("half", ["lower", "upper"])
def test_a_store_of_one_half_is_read_as_such(kind, fill, half):
    absent = [place[:: 1 if half == "lower" else -1] for place in [(0, 1), (0, 2), (1, 2)]]
    source = stored(kind, absent=absent, fill=fill)
    assert assert_reads_as(source, NAMES, MATRIX) == ""
    assert assert_reads_as(source, NAMES, MATRIX, triangle=half) == ""


@both_kinds
def test_absent_chunks_of_nan_need_missing(kind):
    source, matrix = stored(kind, absent=[(0, 2), (2, 0)], fill=np.nan), MATRIX.copy()
    with pytest.raises(InputError, match=r"2 of the 9 chunks are absent.*--missing"):
        matrix_of(source)
    matrix[:4, 8:] = matrix[8:, :4] = 0.5
    with pytest.raises(InputError, match="--assume-whole"):
        matrix_of(source, missing=0.5)
    assert assert_reads_as(source, NAMES, matrix, missing=0.5, assume_whole=True) == ""


def test_absent_chunks_of_a_condensed_matrix_need_assume_whole():
    copies = [0] * 8 + [1, 2, 3, 4]
    matrix = MATRIX[np.ix_(copies, copies)]
    zarr.create_array("m.zarr", data=matrix[np.triu_indices(12, 1)], chunks=(4,))
    with pytest.raises(InputError, match=r"first at values 1 to 4.*--assume-whole"):
        matrix_of("m.zarr")
    assert assert_reads_as("m.zarr", NAMES, matrix, assume_whole=True) == ""


def test_an_open_array_is_checked_like_a_path():
    with pytest.raises(InputError, match="lost data"):
        build_tree(zarr.open_array(stored("zarr", absent=[(1, 1)]), mode="r"))


@both_kinds
def test_packed_values_are_unpacked(kind):
    packed = (MATRIX * 64 - 10).astype("i2")
    packed[0, 1] = packed[1, 0] = 32767
    attributes = {"scale_factor": 1 / 64, "add_offset": 10 / 64, "_FillValue": 32767}
    source = stored(kind, packed, attributes=attributes)
    assert np.isnan(matrix_of(source)[1][0, 1])
    assert_reads_as(source, NAMES, MATRIX, missing=float(MATRIX[0, 1]))


@pytest.mark.parametrize("version", [2, 3])
def test_xarrays_layout(version):
    matrix, group = MATRIX.copy(), zarr.create_group("x.zarr", zarr_format=version)
    matrix[0, 1] = matrix[1, 0] = 9999
    mark = base64.b64encode(np.float64(9999).tobytes()).decode()
    layout = (
        {"fill_value": 9999, "attributes": {"_ARRAY_DIMENSIONS": ["a", "b"]}}
        if version == 2
        else {"dimension_names": ["a", "b"], "attributes": {"_FillValue": mark}}
    )
    group.create_array("d", data=matrix, **layout)
    for axis in "ab":
        group.create_array(axis, data=np.arange(100, 112))
    assert_reads_as("x.zarr", list(map(str, range(100, 112))), MATRIX, missing=float(MATRIX[0, 1]))


class MakesAFolder:
    def __reduce__(self):
        return os.mkdir, ("unpickled",)


@pytest.mark.parametrize(
    ("member", "change"),
    [
        ("distances", {"compressor": {"id": "pickle"}}),
        ("distances", {"filters": [{"id": "pickle"}]}),
        ("names", {"filters": [{"id": "pickle"}]}),
        ("names", {"dtype": "|O", "filters": [{"id": "pickle"}]}),
    ],
)
def test_nothing_is_unpickled(member, change):
    group = zarr.create_group("p.zarr", zarr_format=2)
    group.create_array("distances", data=MATRIX, compressors=None)
    group.create_array("names", data=np.arange(12), compressors=None)
    metadata = Path("p.zarr", member, ".zarray")
    metadata.write_text(json.dumps({**json.loads(metadata.read_text()), **change}))
    next(metadata.parent.glob("0*")).write_bytes(pickle.dumps(MakesAFolder()))
    with pytest.raises(InputError, match="Pickle codec"):
        matrix_of("p.zarr")
    assert not Path("unpickled").exists()


@pytest.mark.parametrize("block", [b"", b"MATLAB 7.3 MAT-file\r"])
@pytest.mark.parametrize("size", [512, 8192])
def test_hdf5_after_a_user_block(block, size):
    with h5py.File("m.h5", "w", userblock_size=size) as file:
        file["d"] = MATRIX
    with open("m.h5", "r+b") as file:
        file.write(block)
    assert_reads_as("m.h5", NAMES, MATRIX)


@pytest.mark.parametrize("libver", ["earliest", "latest"])
def test_hdf5_that_a_writer_has_open(libver):
    with h5py.File("m.h5", "w", libver=libver, locking=True) as file:
        file["d"] = MATRIX
        file.flush()
        with pytest.raises(InputError, match="still being written"):
            matrix_of("m.h5")
        shutil.copy("m.h5", "killed.h5")
    assert_reads_as("m.h5", NAMES, MATRIX)
    if libver == "latest":
        with pytest.raises(InputError, match="writer was killed"):
            matrix_of("killed.h5")


def test_hdf5_that_was_laid_out_and_never_filled():
    with h5py.File("m.h5", "w") as file:
        file.create_dataset("d", (12, 12), "f4")
    with pytest.raises(InputError, match="no values"):
        matrix_of("m.h5")


@pytest.mark.parametrize("way", ["link", "storage"])
def test_hdf5_that_points_out_of_the_file(way):
    write("other", MATRIX.tobytes())
    with h5py.File("m.h5", "w") as file:
        if way == "link":
            file["d"] = h5py.ExternalLink("other", "d")
        else:
            file.create_dataset("d", (12, 12), MATRIX.dtype, external="other")
    with pytest.raises(InputError, match="link to the file 'other'"):
        matrix_of("m.h5")


def test_a_virtual_dataset_needs_all_its_sources():
    layout = h5py.VirtualLayout((12, 12), "f4")
    for top in (0, 6):
        with h5py.File(f"part{top}.h5", "w") as file:
            file["rows"] = MATRIX[top : top + 6]
            layout[top : top + 6] = h5py.VirtualSource(file["rows"])
        with h5py.File("m.h5", "w") as file:
            file.create_virtual_dataset("d", layout)
        if top == 0:
            with pytest.raises(InputError, match="cover only 72 of its 144"):
                matrix_of("m.h5")
    assert_reads_as("m.h5", NAMES, MATRIX)
    Path("part6.h5").unlink()
    with pytest.raises(InputError, match=r"'part6\.h5' is absent"):
        matrix_of("m.h5")


@pytest.mark.parametrize("half", ["lower", "upper"])
def test_triangle_means_the_same_half_however_the_array_lies(half):
    array = np.tril(MATRIX) + np.triu(MATRIX) / 9
    array = np.ascontiguousarray(array if half == "lower" else array.T)
    np.save("c.npy", array)
    np.save("f.npy", np.asfortranarray(array))
    sources = ["c.npy", "f.npy", stored("zarr", array, (12, 2)), stored("h5", array, (2, 12))]
    for source in sources:
        assert_reads_as(source, NAMES, MATRIX, triangle=half, names="m.h5.labels.txt")
    for held in (array, np.asfortranarray(array)):
        assert build_tree(held, triangle=half).newick() == build_tree(MATRIX).newick()
