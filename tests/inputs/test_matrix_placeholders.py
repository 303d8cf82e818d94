"""The warnings about values that only stand in for distances."""

from pathlib import Path

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from scipy.cluster.hierarchy import cophenet, linkage
from scipy.spatial.distance import pdist, squareform

from ninja_py import build_tree
from ninja_py.errors import Interrupted
from ninja_py.formats.matrices.reader import Layout
from ninja_py.inputs.matrix_placeholders import placeholder_warnings
from ninja_py.monitor import Monitor
from ninja_py.storage.rows import MemoryRows
from tests.helpers import as_phylip, newick_of, taxon_names, write


def ordinary(n, seed=0):
    return squareform(pdist(np.random.default_rng(seed).random((n, 6)) / 20)).astype(np.float32)


def clocklike(n, seed=0):
    return squareform(cophenet(linkage(squareform(ordinary(n, seed)), "average"))).astype("f4")


def with_value(matrix, one, others, value):
    matrix[one, others] = matrix[others, one] = value
    np.fill_diagonal(matrix, 0)
    return matrix


def said_of(matrix, filled_with=None):
    """What is said of the whole rows, which must be said of either triangle too."""
    names = taxon_names(len(matrix))
    said = [
        " ".join(placeholder_warnings(MemoryRows(matrix), names, part.max(axis=1), filled_with))
        for part in (matrix, np.tril(matrix), np.triu(matrix))
    ]
    assert len(set(map(bool, said))) == 1
    return said[0]


cases = given(st.integers(5, 150), st.integers(0, 999), st.sampled_from([ordinary, clocklike]))


@cases
def test_a_placeholder_names_its_taxa(n, seed, make):
    one, other = sorted(np.random.default_rng(seed).choice(n, 2, replace=False))
    assert f"'t{one}' and 't{other}' are 999 apart" in said_of(
        with_value(make(n, seed), one, other, 999)
    )
    said = said_of(with_value(make(n, seed), one, slice(None), 999999))
    assert said.startswith(f"'t{one}': one number, 999999,")
    assert f"every distance of 't{one}' is 0" in said_of(
        with_value(make(n, seed), one, slice(None), 0)
    )


@cases
def test_a_real_outgroup_gets_no_warning(n, seed, make):
    matrix = make(n, seed)
    assert said_of(matrix) == ""
    for length in (0.5, 20):
        # Under a clock it is equally far from all.
        assert (
            said_of(with_value(matrix, 0, slice(None), length + matrix[1] * (make is ordinary)))
            == ""
        )


def test_an_outgroup_to_an_outbreak_of_mostly_identical_samples_gets_no_warning():
    private = np.array([20_000] + [0] * 50 + [1, 2, 1], np.float32)
    assert said_of(with_value(private + private[:, None], 0, 0, 0)) == ""


def test_mashs_1_for_nothing_in_common_and_several_failed_samples():
    matrix = ordinary(80)
    for taxon in (3, 40, 79):
        with_value(matrix, taxon, slice(None), 1)
    assert said_of(matrix).startswith("'t3', 't40', 't79': one number, 1,")
    assert said_of(matrix, filled_with=1) == ""


def test_a_value_for_missing_pairs_that_is_far_too_large():
    assert "value of --missing" in said_of(with_value(ordinary(30), 2, 9, 99), filled_with=99)


PLACEHOLDER = with_value(ordinary(60), 7, 41, 999999)
WARNING = "'t7' and 't41' are 999999 apart"


@pytest.mark.parametrize("options", [{}, {"store": "zarr"}], ids=str)
@pytest.mark.parametrize("layout", [Layout.SQUARE, Layout.LOWER, Layout.UPPER])
def test_the_warning_comes_from_text(layout, options):
    write("m", as_phylip(PLACEHOLDER, columns=layout.columns))
    warning = build_tree("m", **options).warnings[0]
    assert WARNING in warning


@pytest.mark.parametrize("options", [{}, {"method": "stc"}], ids=str)
def test_the_warning_comes_from_an_array_in_place(options):
    warning = build_tree(PLACEHOLDER, names=taxon_names(60), **options).warnings[0]
    assert WARNING in warning


@pytest.mark.parametrize("phase", ["reading", "mirroring", "joining"])
@pytest.mark.parametrize(
    ("content", "expected"),
    [
        (as_phylip(PLACEHOLDER, columns=Layout.LOWER.columns), WARNING),
        (as_phylip(np.tril(PLACEHOLDER)), WARNING),
        (as_phylip(99 - ordinary(60), columns=Layout.LOWER.columns), "percent identity"),
    ],
    ids=["triangle", "square0", "percentages"],
)
def test_a_resumed_job_warns_too_and_gives_the_same_tree(content, expected, phase):
    def stop(progress):
        stopped.stop_requested |= progress.phase == phase

    write("m", content)
    with pytest.raises(Interrupted):
        newick_of("m", stopped := Monitor(stop), store="zarr")
    assert any(Path().glob("*/reading.npz"))
    resumed = newick_of("m", monitor := Monitor(), store="zarr")
    assert expected in monitor.warnings[0] and resumed == newick_of("m")
