"""Matrices that a program holds."""

from types import SimpleNamespace

import numpy as np
import pandas as pd
import pytest
import scipy.sparse
from Bio.Phylo.TreeConstruction import DistanceMatrix

from ninja_py import build_tree, distance_matrix
from ninja_py.errors import InputError, OptionError
from tests.helpers import noise

NAMES, MATRIX = ["11", "7", "30", "4", "52"], np.ceil(noise(5) * 50)
FRAME = pd.DataFrame(MATRIX, NAMES, NAMES)
SOURCES = {
    "Biopython": lambda: DistanceMatrix(NAMES, [r[: i + 1] for i, r in enumerate(MATRIX.tolist())]),
    "our own result": lambda: distance_matrix(FRAME),
    "nullable floats": lambda: FRAME.astype("Float64"),
    "nullable integers": lambda: FRAME.astype("Int64"),
    "objects": lambda: FRAME.astype(object),
    "NA on the diagonal": lambda: FRAME.astype("Float64").mask(np.eye(5, dtype=bool)),
    "columns in another order": lambda: FRAME[sorted(NAMES)],
    "labels as bytes": lambda: FRAME.rename(index=str.encode, columns=str.encode),
    "numbers in the index alone": lambda: FRAME.rename(index=int),
    "names in a column": FRAME.reset_index,
    "names in the header alone": lambda: FRAME.reset_index(drop=True),
}


@pytest.mark.parametrize("kind", SOURCES)
def test_they_keep_their_names(kind):
    assert build_tree(SOURCES[kind]()).newick() == build_tree(MATRIX, names=NAMES).newick()


@pytest.mark.parametrize(
    ("source", "message"),
    [
        (scipy.sparse.csr_array(MATRIX), "sparse"),
        (scipy.sparse.dok_matrix(MATRIX), "sparse"),
        ([], "empty list"),
        ([[0, 1], [1]], "array of numbers"),
        (SimpleNamespace(names=NAMES, matrix="text"), "lower triangle"),
        (FRAME.stack().reset_index(), "list of pairs"),
        (FRAME.rename(columns={"7": "x"}), "'7' is on only one"),
        (FRAME.astype(object).replace(0, "same"), "only numbers"),
    ],
)
def test_refusals(source, message):
    with pytest.raises((InputError, OptionError), match=message):
        build_tree(source)


def test_a_result_that_went_to_a_file_is_given_by_its_path():
    with pytest.raises(OptionError, match="give its path"):
        build_tree(distance_matrix(FRAME, "m.npy"))
    assert build_tree("m.npy").newick() == build_tree(FRAME).newick()
