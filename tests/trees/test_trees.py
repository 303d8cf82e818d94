import re

import numpy as np
import pytest

from ninja_py.formats.trees.newick import format_tree
from ninja_py.trees.join_table import JoinTable
from ninja_py.trees.simulate import SHAPES, evolve, random_tree
from ninja_py.trees.splits import splits
from tests.distances import twin
from tests.helpers import as_fasta, assert_same_tree, edges, newick_of, shared, write


@pytest.mark.parametrize(
    ("matrix", "newick"),
    [
        ("1\na 0", "(a:0);\n"),
        ("2\na\nb 3", "(a:1.5,b:1.5);\n"),
        ("3\na\nb 3\nc 4 5", "(a:1,b:2,c:3);\n"),
        ("2\nit's\nx_(1) 0.0000667", "('it''s':0.00003335,'x_(1)':0.00003335);\n"),
    ],
)
def test_the_smallest_trees(matrix, newick):
    assert newick_of(write("m", matrix)) == newick


def test_negative_lengths_are_shifted_to_the_sibling_or_kept():
    write("m", "3\na\nb 2\nc 1 5")
    assert newick_of("m", negative="keep") == "(a:-1,b:3,c:2);\n"
    assert newick_of("m") == "(a:0,b:2,c:2);\n"
    assert newick_of(write("m", "3\na\nb 6\nc 2 2")) == "(a:3,b:3,c:0);\n"


def test_a_ladder_100000_deep_is_written():
    tree = random_tree("ladder", 100_000, 10, np.random.default_rng(0))
    assert format_tree(tree).count("(") == 99_998
    assert len(splits(tree)) == 99_997


def test_splits_do_not_depend_on_the_rooting_and_match_dendropys():
    one, other = (random_tree("yule", 12, 10, np.random.default_rng(seed)) for seed in (0, 1))
    common = set(edges(format_tree(one))) & set(edges(format_tree(other)))
    assert len(splits(one) & splits(other)) == len(common) - 12
    table = JoinTable(np.array([[0, 1], [2, 3], [5, 4], [7, 6]]), np.ones((4, 2)))
    assert splits(table.rooted(list("abcde"))) == splits(table.unrooted(list("abcde")))


def test_simulated_sequences_are_as_far_apart_as_their_tree_says():
    random = np.random.default_rng(3)
    tree = random_tree("yule", 3, 100_000, random)
    sequences = {name: letters.decode() for name, letters in evolve(tree, 100_000, random)}
    measured = twin.distance(sequences["t1"], sequences["t2"], "k2p", "dna")
    assert measured == pytest.approx(tree.lengths[:2].sum(), rel=0.05)


@pytest.mark.parametrize("shape", SHAPES)
def test_only_the_outbreak_has_many_duplicates(shape):
    random = np.random.default_rng(0)
    distinct = len(
        {letters for _, letters in evolve(random_tree(shape, 500, 300, random), 300, random)}
    )
    assert (distinct < 250) == (shape == "outbreak")


def test_collapsed_copies_hang_together_at_length_zero():
    distinct = ["AAAAAAAAAAAA", "AAAAAAAAAAGG", "AAACCAAAAAAG", "ATACCAAAAAAA", "GTACCAAAAAAT"]
    expected = newick_of(write("few.fa", as_fasta(distinct)))
    write("all.fa", as_fasta([*distinct, distinct[1].lower(), distinct[1], distinct[4]]))
    expected = expected.replace("t1:", "((t1:0,t5:0):0,t6:0):").replace("t4:", "(t4:0,t7:0):")
    assert_same_tree(newick_of("all.fa", collapse_identical=True), expected)
    assert (
        newick_of(write("same.fa", as_fasta(["AC"] * 3)), collapse_identical=True)
        == "(t0:0,t1:0,t2:0);\n"
    )


def neighbor_output_as_newick(text):
    """From the table of edges that PHYLIP's neighbor prints."""
    below = {}
    for parent, child, length in re.findall(r"^ +(\d+) +(\S+) +(-?\d+\.\d+) *$", text, re.M):
        below.setdefault(parent, []).append((child, length))

    def subtree(node):
        if node not in below:
            return node
        return "(" + ",".join(f"{subtree(child)}:{length}" for child, length in below[node]) + ")"

    return subtree(next(iter(below))) + ";"


@pytest.mark.parametrize(("name", "tolerance"), [("neighbor_doc", 1e-5), ("neighbor_test1", 0.1)])
def test_phylips_published_trees(name, tolerance):
    expected = neighbor_output_as_newick(shared(f"public/phylip/{name}.expected").read_text())
    assert_same_tree(
        newick_of(shared(f"public/phylip/{name}.infile"), negative="keep"), expected, tolerance
    )


@pytest.mark.parametrize(
    ("source", "expected"),
    [
        ("skbio/mp100.phy", "skbio/mp100.nj.nwk"),
        ("ninja/PF08271_seed.txt", "ninja/PF08271_seed.tree.expected"),
    ],
)
def test_other_published_trees(source, expected):
    ours = newick_of(shared(f"public/{source}"), negative="keep")
    assert_same_tree(ours, shared(f"public/{expected}").read_text(), 2e-5)
