"""Values that only stand in for distances, and honest ones that look like them."""

import lzma
import re
from pathlib import Path

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from scipy.cluster.hierarchy import cophenet, linkage
from scipy.spatial.distance import pdist, squareform

from ninja_py import build_tree, distance_matrix
from ninja_py.errors import InputError, Interrupted
from ninja_py.formats.matrices.reader import MatrixLayout
from ninja_py.inputs.matrix_placeholders import find_placeholders
from ninja_py.jobs.workdir.directory import Workdir
from ninja_py.matrices.stores import MemoryRows
from ninja_py.monitor import Monitor
from tests.helpers import as_phylip, matrix_of, newick_of, shared, taxon_names, write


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
    found = [
        find_placeholders(MemoryRows(matrix), names, part.max(axis=1), filled_with)
        for part in (matrix, np.tril(matrix), np.triu(matrix))
    ]
    said = [each.in_the_input or each.filled_in or "" for each in found]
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
def test_a_real_outgroup_is_let_through(n, seed, make):
    matrix = make(n, seed)
    assert said_of(matrix) == ""
    for length in (0.5, 20):
        # Under a clock it is equally far from all.
        assert (
            said_of(with_value(matrix, 0, slice(None), length + matrix[1] * (make is ordinary)))
            == ""
        )


def test_an_outgroup_to_an_outbreak_of_mostly_identical_samples_is_let_through():
    private = np.array([20_000] + [0] * 50 + [1, 2, 1], np.float32)
    assert said_of(with_value(private + private[:, None], 0, 0, 0)) == ""


def test_an_outgroup_that_differs_at_nearly_every_locus_is_let_through():
    assert said_of(with_value(np.ceil(ordinary(30) * 100), 4, slice(None), 1653)) == ""


def test_real_genomes_with_runs_of_n_are_let_through():
    with lzma.open(shared("real/sarscov2-genomes.fa.xz"), "rt") as file:
        write("a.fa", "".join(f">{record}" for record in file.read(9_000_000).split(">")[1:-1]))
    for model in ("count", "p"):
        matrix = matrix_of("a.fa", model=model)[1]
        for row in matrix[::10]:
            nearest = np.argsort(row, kind="stable")[:40]
            assert said_of(matrix[np.ix_(nearest, nearest)]) == ""


def test_in_one_clone_a_sample_may_be_at_0_from_all():
    private = np.array([0, 0, 0, 0, 1, 2], np.float32)
    clone = with_value(private + private[:, None], 0, slice(None), 0)
    assert said_of(clone) == ""


def test_a_lost_decimal_point():
    assert "'t2' and 't9' are 523 apart" in said_of(with_value(ordinary(30), 2, 9, 523))


def test_mashs_1_among_few_genomes():
    assert said_of(with_value(ordinary(6), 2, slice(None), 1)).startswith("'t2': one number, 1,")


def test_mashs_1_for_nothing_in_common_and_several_failed_samples():
    matrix = ordinary(80)
    for taxon in (3, 40, 79):
        with_value(matrix, taxon, slice(None), 1)
    assert said_of(matrix).startswith("'t3', 't40', 't79': one number, 1,")
    assert said_of(matrix, filled_with=1) == ""


def test_a_value_for_missing_pairs_that_is_far_too_large():
    assert "value of --missing" in said_of(with_value(ordinary(30), 2, 9, 99), filled_with=99)


PLACEHOLDER = with_value(ordinary(60), 7, 41, 999999)
REFUSAL = "'t7' and 't41' are 999999 apart.*--missing-codes 999999.*codes none"
MENDED = with_value(PLACEHOLDER.copy(), 7, 41, 0.0625)


@pytest.mark.parametrize("options", [{}, {"store": "zarr"}], ids=str)
@pytest.mark.parametrize("layout", [MatrixLayout.SQUARE, MatrixLayout.LOWER, MatrixLayout.UPPER])
def test_text_is_refused_and_either_remedy_works(layout, options):
    write("m", as_phylip(PLACEHOLDER, columns=layout.columns))
    with pytest.raises(InputError, match=REFUSAL):
        matrix_of("m", **options)
    assert np.array_equal(matrix_of("m", missing_codes="none", **options)[1], PLACEHOLDER)
    filled = matrix_of("m", missing_codes="999999", missing=0.0625, **options)[1]
    assert np.array_equal(filled, MENDED)


@pytest.mark.parametrize("options", [{}, {"method": "stc"}], ids=str)
def test_an_array_in_place_is_refused_and_either_remedy_works(options):
    array = PLACEHOLDER.copy()
    with pytest.raises(InputError, match=REFUSAL):
        build_tree(array, names=taxon_names(60), **options)
    as_it_stands = build_tree(array, missing_codes="none", **options)
    assert all("fits the distances poorly" in each for each in as_it_stands.warnings)
    tree = build_tree(array, missing_codes=999999, missing=0.0625, **options)
    assert tree.newick() == build_tree(MENDED, **options).newick()
    assert np.array_equal(array, PLACEHOLDER)


def test_a_second_placeholder_is_found_after_the_first_is_named():
    with pytest.raises(InputError, match=r"--missing-codes 9999[.]"):
        distance_matrix(
            with_value(PLACEHOLDER.copy(), 1, 2, 9999), missing_codes=999999, missing=0.06
        )


def test_among_similarities_the_code_is_named_as_the_file_has_it():
    identities = 1 - with_value(ordinary(30), 7, 9, 1)
    with pytest.raises(InputError, match=r"--missing-codes 0[.]"):
        distance_matrix(identities, similarity=True)
    found = distance_matrix(identities, similarity=True, missing_codes=0, missing=0.0625)
    np.testing.assert_allclose(found.matrix, with_value(ordinary(30), 7, 9, 0.0625), atol=1e-6)


@pytest.mark.parametrize("phase", ["reading", "mirroring"])
@pytest.mark.parametrize(
    ("content", "refusal"),
    [
        (as_phylip(PLACEHOLDER, columns=MatrixLayout.LOWER.columns), REFUSAL),
        (as_phylip(np.tril(PLACEHOLDER)), REFUSAL),
        (as_phylip(99 - ordinary(60), columns=MatrixLayout.LOWER.columns), "percent identity"),
    ],
    ids=["triangle", "square0", "percentages"],
)
def test_a_resumed_job_is_refused_too_unless_it_has_older_defaults(
    content, refusal, phase, monkeypatch
):
    def stop(progress):
        stopped.stop_requested |= progress.phase == phase

    write("m", content)
    with pytest.raises(Interrupted):
        newick_of("m", stopped := Monitor(stop), store="zarr")
    assert any(Path().glob("*/reading.npz"))
    with pytest.raises(InputError, match=refusal):
        newick_of("m", store="zarr")
    monkeypatch.setattr(Workdir, "has_older_defaults", True)
    resumed = newick_of("m", monitor := Monitor(), store="zarr")
    assert re.search(refusal, monitor.warnings[0])
    assert resumed == newick_of("m", missing_codes="none", no_similarity=True)
