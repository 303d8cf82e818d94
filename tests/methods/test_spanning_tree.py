import itertools
from pathlib import Path

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from scipy.sparse.csgraph import minimum_spanning_tree

from ninja_py import InputError, OptionError, build_tree, distance_matrix
from ninja_py.errors import Interrupted
from ninja_py.methods.spanning_tree import SpanningTree
from ninja_py.monitor import Monitor
from ninja_py.tuning import Tuning
from tests.cli.in_process import ninja_here
from tests.helpers import as_fasta, edges, newick_of, noise, shared, simulated, stopping_in, write


def kruskal(matrix, is_poor):
    def order(edge):
        return (3, 0) if np.isnan(matrix[edge]) else (is_poor[list(edge)].sum(), matrix[edge]), edge

    group, taken = np.arange(len(matrix)), []
    for i, j in sorted(itertools.combinations(range(len(matrix)), 2), key=order):
        if group[i] != group[j]:
            group[group == group[j]] = group[i]
            taken.append([i, j])
    return sorted(taken)


def scipys_length(matrix):
    """To scipy a 0 is no edge."""
    return minimum_spanning_tree(matrix.astype(float) + 1).sum() - (len(matrix) - 1)


def length_of(tree):
    return sum(node.length for node in tree.to_skbio().traverse(include_self=False))


@given(st.integers(1, 40), st.integers(0, 999))
def test_the_edges_are_kruskals_in_whatever_order_the_rows_come(n, seed):
    random = np.random.default_rng(seed)
    half = np.tril(random.choice([0, 1, 2, 3, 4.5, np.nan], (n, n)), -1).astype(np.float32)
    matrix, is_poor, ranks = half + half.T, random.random(n) < 0.2, random.permutation(n)
    tree, rows = SpanningTree(ranks, is_poor[ranks]), matrix[np.ix_(ranks, ranks)]
    tree.add(0, rows[: n // 2]), tree.add(n // 2, rows[n // 2 :])
    ends, lengths = tree.links()
    assert ends.tolist() == kruskal(matrix, is_poor)
    np.testing.assert_array_equal(lengths, matrix[tuple(ends.T)])


@pytest.mark.parametrize("n", [1, 2, 3, 60])
def test_the_length_is_scipys(n):
    tree = build_tree(noise(n), method="mst")
    assert length_of(tree) == pytest.approx(scipys_length(noise(n)), abs=1e-5)
    assert tree.join_table()[1].sum() == pytest.approx(length_of(tree))


def test_real_profiles_are_linked_by_their_counts_of_alleles():
    path = shared("profiles/listeria-cgmlst.tsv.xz")
    matrix = distance_matrix(path, min_coverage=0.95).matrix
    assert length_of(build_tree(path, method="mst", min_coverage=0.95)) == scipys_length(matrix)


def test_samples_stand_at_the_nodes_and_a_poor_one_links_nobody():
    rows = ["AAAAAAAAAC", "AAAAAAAAAG", "AAAAAAAAAT", "AAAAAAAAAT", "AAAAAACCCG", "AAAAAANNNN"]
    write("a.fa", as_fasta([*rows, "N" * 10], ["a", "b", "hub", "copy", "far", "poor", "blank"]))
    tree = build_tree("a.fa", method="mst", model="count")
    lengths = {"".join(sorted(side)): length for side, length in edges(tree.newick()).items()}
    assert lengths == {
        **{"bcopyfarhubpoor": 1, "bfar": 1, "far": 3},
        **dict.fromkeys(["b", "hub", "copy", "poor"], 0),
    }
    assert list(tree.left_out) == ["blank"]


def test_the_text_is_the_same_from_any_rows_after_a_stop_and_in_parts():
    simulated("outbreak", 1500, 2000)
    expected, by_edits = newick_of("a.fa", method="mst"), {"fewest_sequences_for_edits": 0}
    tuning = Tuning(**by_edits, cost_of_edits=1e-3, most_taxa_unsaved=0)
    with pytest.raises(Interrupted):
        newick_of("a.fa", stopping_in("spanning", 1), method="mst", tuning=tuning)
    assert newick_of("a.fa", monitor := Monitor(), method="mst", tuning=tuning) == expected
    assert monitor.counts["rows_resumed"]
    parts = ninja_here("plan", "a.fa", "--method", "mst", "--store", "zarr", "-o", "t").stdout
    for line in parts.splitlines():
        ninja_here("part", "t.ninja-work", line.split()[0])
    ninja_here("finish", "t.ninja-work")
    assert Path("t").read_text() == expected


def test_unknown_pairs_are_no_edges():
    write("m", "5\na\nb 1\nc NA 2\nd NA NA NA\ne 9 NA 3 NA\n")
    tree = build_tree("m", method="mst")
    assert (length_of(tree), list(tree.left_out)) == (6, ["d"])
    with pytest.raises(InputError, match=r"no distance is known between some taxa \('c', 'd'\)"):
        build_tree(write("m", "4\na\nb 1\nc NA NA\nd NA NA 2\n"), method="mst")


@pytest.mark.parametrize("options", [{"refine": "spr"}, {"bootstrap": 2}, {"layout": "2n"}])
def test_options_that_mean_nothing_for_it_are_refused(options):
    with pytest.raises(OptionError, match="mst"):
        build_tree(noise(5), method="mst", **options)
