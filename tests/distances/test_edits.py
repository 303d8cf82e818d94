"""Distances by edits have the bits of those by columns, which are checked against the twin."""

from dataclasses import replace
from pathlib import Path

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from scipy.sparse.csgraph import minimum_spanning_tree

from ninja_py.distances.sequences.edits.relatives import find_parents, tour_of
from ninja_py.distances.sequences.edits.source import EditedRows
from ninja_py.distances.sequences.edits.steps import are_shared
from ninja_py.jobs.request import Request
from ninja_py.monitor import Monitor
from ninja_py.options import Options
from ninja_py.pipeline.dist import matrix_in_memory
from ninja_py.registry.models import MODELS
from ninja_py.tools.clustering import Wanted, run_cluster
from ninja_py.tuning import Tuning
from tests.distances.test_distances import mutated
from tests.helpers import (
    as_fasta,
    assert_gives_cells,
    assert_gives_parts,
    leaves_of,
    matrix_of,
    newick_of,
    simulated,
    thorough,
    write,
)

SUMS_OVER_COLUMNS = [
    (m.name, m.data) for m in MODELS if m.data in ("dna", "protein") and m.name != "onegap"
]
# Each takes seconds to compile. These have every kind of tally between them.
USUALLY_TESTED = [("k2p", "dna"), ("tn93", "dna"), ("scoredist", "protein"), ("scaled", "protein")]

BY_EDITS = {"fewest_sequences_for_edits": 2, "cost_of_edits": 1e-6}


def with_runs(sequences, seed, share=0.6):
    """Runs of gaps, some of them in most sequences, and some to the ends."""
    random, rows = np.random.default_rng(seed), np.array([list(each) for each in sequences])
    columns = rows.shape[1]
    for start in (0, *random.integers(columns, size=3), max(columns - 9, 0)):
        for row in rows[random.random(len(rows)) < random.choice([0.03, share, 0.98])]:
            row[start + random.integers(2) : start + random.integers(8, 150)] = "-"
    return ["".join(row) for row in rows]


def assert_like_by_columns(sequences, has_parents=True, **options):
    """Returns the alignment as edits. With `has_parents=None`, the data decide that."""
    source = write("a.fa", as_fasta(sequences))
    options = {
        "dots": "gap",
        "memory": "1G",
        "skip_ambiguous": True,
        "constant_sites": 0,
        **options,
    }
    by_columns, by_edits = Monitor(), Monitor()
    expected = matrix_of(source, by_columns, leaf_rows="stored", **options)[1]
    options["tuning"] = Tuning(**BY_EDITS, edits_have_parents=has_parents)
    for way in ("stored", "computed"):
        with leaves_of(source, leaf_rows=way, **options) as (_, leaves):
            assert_gives_cells(leaves.rows, expected, 0)
    assert np.array_equal(matrix_of(source, by_edits, leaf_rows="computed", **options)[1], expected)
    assert by_edits.warnings == by_columns.warnings
    assert by_edits.counts["pairs_capped"] == by_columns.counts["pairs_capped"]
    return leaves.rows.base


@pytest.mark.parametrize(
    ("model", "alphabet"),
    [each if each in USUALLY_TESTED else thorough(*each) for each in SUMS_OVER_COLUMNS],
)
def test_every_kind_of_column_and_run(model, alphabet):
    sequences = with_runs(mutated(alphabet, 150, 900, 0), 0)
    assert_like_by_columns(sequences + sequences[3:9], model=model, alphabet=alphabet)


@pytest.mark.parametrize(("columns", "bits"), [(1023, 32), (1024, 64)])
def test_tallies_that_fill_their_fields(columns, bits):
    sequences = [letter * columns for letter in "ACGT-"] + ["AC" * 200 + "G" * (columns - 400)]
    assert assert_like_by_columns(sequences).fields.weights.itemsize * 8 == bits


@pytest.mark.parametrize(
    ("columns", "term_bits", "has_table"), [(300, 16, True), (2047, 16, True), (2048, 32, False)]
)
def test_gapless_sequences_as_far_apart_as_can_be(columns, term_bits, has_table):
    letters = np.random.default_rng(0).choice(list("ACGT"), (12, columns))
    sequences = [letter * columns for letter in "ACGT"] + ["".join(row) for row in letters]
    edited = assert_like_by_columns(sequences)
    assert (edited.term_type.itemsize * 8, len(edited.table) > 0) == (term_bits, has_table)


@pytest.mark.parametrize("model", ["k2p", thorough("tn93")])
@pytest.mark.parametrize("own", [31, 32])
def test_sequences_near_the_consensus_need_few_bits(own, model):
    # Any two differ in twice as many columns as either does from the consensus.
    rows = np.full((40, 40 * own), "A")
    for i, row in enumerate(rows):
        row[i * own : (i + 1) * own] = "C"
    fields = assert_like_by_columns(["".join(row) for row in rows], model=model).fields
    assert fields.masks[1] == (63 if own == 31 else 127)


@pytest.mark.parametrize(("inserted", "mask"), [(11, 31), (12, 63)])
def test_columns_that_few_sequences_lack_or_have_need_few_bits(inserted, mask):
    rows = np.random.default_rng(0).choice(list("ACGT"), (400, 1000))
    rows[:, 500:] = "-"
    # Two of these lack 20 columns between them, and a sequence has all of its own with its twin.
    for i, row in enumerate(rows[:40]):
        row[10 * i : 10 * (i + 1)] = "-"
    for i, row in enumerate(rows[40:120]):
        row[500 + i // 2 * inserted :][:inserted] = "C"
    edited = assert_like_by_columns(["".join(row) for row in rows])
    assert edited.edits.departures[1:] == (inserted, 10)
    assert edited.fields.masks[0] == mask


@pytest.mark.parametrize(("gained", "lost", "steps"), [(40, 0, 5), (0, 40, 10), (25, 9, 5)])
def test_a_step_adds_with_both_halves_if_it_has_nothing_to_subtract(gained, lost, steps):
    # The root has 200 letters of its own, so that its child is nearer to it than to the others.
    rows = np.full((12, 400), "A")
    rows[:2, :200], rows[1, :lost], rows[1, 200 : 200 + gained] = "C", "A", "G"
    np.fill_diagonal(rows[2:, 300:], "T")
    edits = assert_like_by_columns(["".join(row) for row in rows]).edits
    assert np.diff(edits.starts)[edits.tour.order == 1].item() == steps


@pytest.mark.parametrize(("model", "alphabet"), [("k2p", "dna"), thorough("scoredist", "protein")])
def test_columns_of_one_pattern_share_their_terms(model, alphabet):
    sequences = with_runs(mutated(alphabet, 150, 5000, 0), 0)
    assert are_shared(assert_like_by_columns(sequences, model=model, alphabet=alphabet).edits.terms)


def test_with_a_gamma_shape_and_constant_sites():
    assert_like_by_columns(mutated("dna", 40, 200, 1), gamma=0.5, constant_sites="10,20,30,4000")


@given(st.integers(3, 90), st.integers(1, 200), st.integers(0, 999), st.booleans(), st.booleans())
def test_any_small_alignment(n, columns, seed, has_runs, has_parents):
    sequences = mutated("dna", n, columns, seed)
    sequences = with_runs(sequences, seed) if has_runs else sequences
    assert_like_by_columns(["A" * columns, "C" * columns, *sequences], has_parents, alphabet="dna")


@pytest.mark.parametrize(
    ("runs", "clades", "has_parents"), [(1, 300, True), (12, 300, False), (12, 10, True)]
)
def test_parents_are_given_up_only_for_many_runs_that_are_not_inherited(runs, clades, has_parents):
    random, rows = np.random.default_rng(0), np.full((300, 2000), "A")
    for clade in np.split(rows, clades):
        clade[:, random.integers(2000, size=6)] = "C"
        for start in random.integers(2000, size=runs):
            clade[:, start : start + 10] = "N"
    np.fill_diagonal(rows, "G")
    edited = assert_like_by_columns(["".join(row) for row in rows], has_parents=None)
    assert edited.edits.tour.depths.any() == has_parents


@pytest.mark.parametrize(
    "options", [{}, {"refine": "bnni"}, {"bootstrap": 2, "collapse_identical": True}], ids=str
)
def test_the_same_text(options):
    simulated("outbreak", 1300, 300)
    expected = newick_of("a.fa", **options)
    tuning = Tuning(**BY_EDITS, fewest_taxa_for_pair_pass=0)
    for way in ("computed", "stored"):
        assert newick_of("a.fa", tuning=tuning, leaf_rows=way, threads=1, **options) == expected


def test_capped_pairs_are_counted_while_joining():
    source = write("a.fa", as_fasta([*mutated("dna", 1100, 100, 0), "A" * 100, "C" * 100]))
    newick_of(source, by_columns := Monitor(), dots="gap")
    tuning = Tuning(**BY_EDITS, fewest_taxa_for_pair_pass=0)
    newick_of(source, by_edits := Monitor(), tuning=tuning, dots="gap", leaf_rows="computed")
    assert by_edits.counts["pairs_capped"] == by_columns.counts["pairs_capped"] > 0
    assert by_edits.warnings == by_columns.warnings


def test_edits_are_taken_only_where_sequences_have_close_relatives():
    simulated("yule", 4300, 1000)
    with leaves_of("a.fa", leaf_rows="computed", collapse_identical=True) as (_, leaves):
        assert isinstance(leaves.rows.base, EditedRows)
    letters = np.random.default_rng(0).choice(list("ACGT"), (4100, 1000))
    write("b.fa", as_fasta(["".join(row) for row in letters]))
    with leaves_of("b.fa", leaf_rows="computed") as (_, leaves):
        assert not isinstance(leaves.rows.base, EditedRows)


@pytest.mark.parametrize(("n", "slack"), [(60, 1.00001), (1500, 1.5)])
def test_relatives_make_one_tree_nearly_as_short_as_can_be(n, slack):
    simulated("yule", n, 1000)
    options = {"leaf_rows": "computed", "collapse_identical": True}
    matrix = matrix_of("a.fa", **options)[1]
    with leaves_of("a.fa", **options) as (_, leaves):
        parents = find_parents(leaves.rows, 10, 2, lambda: None)
    tour, children = tour_of(parents), np.arange(1, len(parents))
    assert matrix[children, parents[1:]].sum() <= slack * minimum_spanning_tree(matrix).sum()
    assert sorted(tour.order) == list(range(len(parents)))
    ancestors = []
    for sequence, depth in zip(*tour, strict=True):
        ancestors[depth:] = [sequence]
        assert parents[sequence] == (ancestors[-2] if depth else -1)


def test_clusters_and_any_part_of_the_matrix_are_the_same():
    source, tuning = simulated("outbreak", 300, 300), Tuning(**BY_EDITS)
    request = Request("cluster", source, Path("c.tsv"), Options())
    clusters = run_cluster(request, Monitor(), Wanted([0.01])).levels[0].clusters
    assert 1 < clusters.max() < 200
    (by_edits,) = run_cluster(replace(request, tuning=tuning), Monitor(), Wanted([0.01])).levels
    assert np.array_equal(by_edits.clusters, clusters)
    with leaves_of(source, tuning=tuning, leaf_rows="computed") as (_, leaves):
        assert_gives_parts(leaves.rows, matrix_of(source)[1], 0)


def test_a_pair_that_shares_no_column_is_unknown_either_way():
    sequences = mutated("dna", 40, 300, 0)
    sequences[:2] = sequences[0][:100] + "-" * 200, "N" * 200 + sequences[1][200:]
    source, matrices = str(write("a.fa", as_fasta(sequences))), []
    for tuning in (Tuning(), Tuning(**BY_EDITS)):
        request = Request(
            "dist",
            source,
            None,
            Options(constant_sites=0, skip_ambiguous=True, dots="gap"),
            tuning=tuning,
        )
        matrices.append(matrix_in_memory(request, Monitor())[1])
    assert np.argwhere(np.isnan(matrices[0])).tolist() == [[0, 1], [1, 0]]
    assert matrices[0].tobytes() == matrices[1].tobytes()
