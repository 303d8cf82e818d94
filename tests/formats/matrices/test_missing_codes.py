"""--missing-codes, and zeros that stand for no value."""

import h5py
import numpy as np
import pytest
import zarr

from ninja_py.errors import InputError
from ninja_py.formats.matrices.reader import MatrixLayout
from tests.formats.matrices.checks import as_text, assert_reads_as
from tests.helpers import as_phylip, matrix_of, noise, taxon_names, write

N = 70
NAMES = taxon_names(N)
MATRIX = (np.ceil(noise(N) * 64) + 64) * (1 - np.eye(N, dtype=np.float32))


def as_table(rows):
    lines = [["", *NAMES], *([name, *row] for name, row in zip(NAMES, rows, strict=True))]
    return write("m", as_text(lines, ","))


def as_pairs(rows):
    lines = [[NAMES[i], NAMES[j], rows[i][j]] for i, j in np.ndindex(N, N)]
    return write("m", as_text(lines, "\t"))


def as_triangle(rows):
    return write("m", as_phylip(rows, columns=MatrixLayout.LOWER.columns))


def as_npy(rows):
    np.save("m.npy", np.array(rows, np.int32))
    write("m.npy.labels.txt", "\n".join(NAMES))
    return "m.npy"


def as_hdf5(rows):
    with h5py.File("m.h5", "w") as file:
        file["distances"], file["names"] = np.array(rows, np.float32), NAMES
    return "m.h5"


def as_zarr(rows):
    zarr.create_array("m.zarr", data=np.array(rows, np.float32), compressors=None)
    write("m.zarr.labels.txt", "\n".join(NAMES))
    return "m.zarr"


def with_code(code, places):
    rows = MATRIX.tolist()
    for i, j in places:
        rows[i][j] = code
    return rows


TEXTS, ARRAYS = [as_table, as_pairs, as_triangle], [as_npy, as_hdf5, as_zarr]


@pytest.mark.parametrize(
    ("save", "code"),
    [(save, code) for save in TEXTS + ARRAYS for code in (0, -9, 2147483647)]
    + [(save, "failed") for save in TEXTS],
)
def test_a_code_is_unknown_as_a_blank_is_until_it_is_filled(save, code):
    source, codes = save(with_code(code, [(50, 9), (9, 50)])), f"-77,{code}"
    holed = MATRIX.astype(float)
    holed[50, 9] = holed[9, 50] = np.nan
    assert assert_reads_as(source, NAMES, holed, missing_codes=codes) == ""
    fill = float(MATRIX[9, 50])
    assert assert_reads_as(source, NAMES, MATRIX, missing_codes=codes, missing=fill) == ""


@pytest.mark.parametrize("save", [as_table, as_pairs, as_npy])
def test_symmetrize_stops_at_one_zero_that_faces_a_distance(save):
    source = save(with_code(0, [(3, 1)]))
    with pytest.raises(InputError, match=r"--missing-codes 0 .*codes none"):
        matrix_of(source, symmetrize=True)
    assert assert_reads_as(source, NAMES, MATRIX, missing_codes=0) == ""
    halved = with_code(MATRIX[1, 3] / 2, [(3, 1), (1, 3)])
    assert assert_reads_as(source, NAMES, halved, symmetrize=True, missing_codes="none") == ""


@pytest.mark.parametrize("save", [as_table, as_pairs])
def test_a_zero_may_face_a_small_distance(save):
    rows = with_code(0, [(3, 1)])
    rows[1][3] = 2
    assert_reads_as(save(rows), NAMES, with_code(1, [(3, 1), (1, 3)]), symmetrize=True)


@pytest.mark.parametrize("save", [as_table, as_pairs])
def test_symmetrize_stops_at_a_similarity_of_zero_too(save):
    identities = 100 - MATRIX / 8
    identities[3, 1] = 0
    source, options = save(identities.tolist()), {"symmetrize": True, "similarity": True}
    with pytest.raises(InputError, match="--missing-codes 0"):
        matrix_of(source, **options)
    found = matrix_of(source, missing_codes=0, missing=0.5, **options)[1]
    np.testing.assert_allclose(found, MATRIX / 800, atol=1e-6)
