"""Refining a tree that the user already has."""

import re
from pathlib import Path

import numpy as np
import pytest

from ninja_py.errors import InputError, WorkdirError
from ninja_py.formats.trees.newick import format_tree
from ninja_py.formats.trees.newick_reader import parse_tree
from ninja_py.methods.refinement.resolving import resolved
from ninja_py.monitor import Monitor
from ninja_py.trees.splits import splits
from ninja_py.trees.tree import FlatTree
from tests.helpers import (
    as_fasta,
    as_phylip,
    assert_same_tree,
    edges,
    newick_of,
    ninja,
    noise,
    simulated,
    taxon_names,
    write,
)
from tests.jobs.test_resuming import stop
from tests.methods.test_refinement import poor_tree


def ladder(names):
    return "(" * (len(names) - 1) + names[0] + "".join(f",{name})" for name in names[1:]) + ";"


def contracted(tree, share, random):
    """The tree without this share of its inner edges."""
    n = len(tree.names)
    is_kept = (np.arange(len(tree.parents)) < n) | (random.random(len(tree.parents)) >= share)
    is_kept[-1], parents = True, tree.parents.copy()
    for node in range(tree.root - 1, -1, -1):
        if not is_kept[parents[node]]:
            parents[node] = parents[parents[node]]
    number = np.append(np.cumsum(is_kept) - 1, -1)
    return FlatTree(tree.names, number[parents[is_kept]], tree.lengths[is_kept])


@pytest.mark.parametrize("share", [0, 0.3, 0.8, 1])
def test_polytomies_keep_their_splits_and_take_the_rest_from_the_guide(share):
    random = np.random.default_rng(1)
    for n in (4, 5, 12, 70):
        names, table, other = taxon_names(n), poor_tree(n), poor_tree(n, seed=1)
        tree = contracted(table.rooted(names), share, random)
        by_itself = resolved(tree, names, lambda table=table: table).unrooted(names)
        by_another = resolved(tree, names, lambda other=other: other).unrooted(names)
        assert splits(by_itself) == splits(table.unrooted(names))
        assert splits(tree) <= splits(by_another) and len(splits(by_another)) == n - 3


@pytest.mark.parametrize(
    "start",
    [
        "((t0,t3),(t1,t4),t2);",
        "((t3:1,t0:1)90:1,((t4:1,t1:1)x:1,t2:1):0.5):0;",
        "[&R] ((((t0,(t3)),t2),((t1,t4))));",
    ],
)
def test_a_tree_that_no_move_shortens_is_kept_however_it_is_written(start):
    write("m", as_phylip(1 - np.eye(5)))
    newick = newick_of("m", monitor := Monitor(), refine="spr", start_tree=str(write("s", start)))
    assert_same_tree(newick, "((t0:0.5,t3:0.5):0,(t1:0.5,t4:0.5):0,t2:0.5);")
    assert "joining" not in monitor.seconds


@pytest.mark.parametrize("n", [2, 3, 4])
def test_the_smallest_trees(n):
    write("m", as_phylip(noise(n)))
    start = str(write("s", ladder(taxon_names(n))))
    assert_same_tree(
        newick_of("m", refine="bnni", start_tree=start, negative="keep"),
        newick_of("m", negative="keep"),
    )


def test_the_joined_tree_and_a_star_lead_where_joining_does():
    expected = newick_of(simulated("yule", 80, 300), refine="bnni", negative="keep")
    joined = newick_of("a.fa")
    star, notes = f"({','.join(parse_tree(joined, '').names)});", []
    for start in (joined, star):
        options = {"refine": "bnni", "negative": "keep", "start_tree": str(write("s", start))}
        assert_same_tree(newick_of("a.fa", Monitor(on_note=notes.append), **options), expected)
        assert any("has polytomies" in note for note in notes) == (start is star)


def test_copies_go_with_their_first_and_supports_are_given():
    letters = np.random.default_rng(0).choice(list("AAAAACG"), (6, 60))
    write("a.fa", as_fasta(["".join(letters[i % 6]) for i in range(9)]))
    start = str(write("s", ladder(taxon_names(9)[::-1])))
    newick = newick_of(
        "a.fa", refine="spr", start_tree=start, collapse_identical=True, bootstrap=3, threads=1
    )
    assert {frozenset({"t1", "t7"}), frozenset({"t2", "t8"})} < set(edges(newick))
    assert np.count_nonzero(parse_tree(newick, "").supports >= 0) == 3


@pytest.mark.parametrize("source", ["a.fa", "m"])
def test_tips_that_the_input_lacks_are_named(source):
    write("a.fa", as_fasta(["ACGT", "ACGA", "ACTT", "CCGT", "ACCC"]))
    write("m", as_phylip(noise(5)))
    start, monitor = str(write("s", "((t0,t1),(t2,x),(t4,y));")), Monitor()
    with pytest.raises(InputError, match=f"s: {re.escape(source)} has no 'x', 'y'"):
        newick_of(source, monitor, refine="bnni", start_tree=start)
    assert not {"distances", "joining", "refining"} & set(monitor.seconds)


@pytest.mark.parametrize("phase", ["refining", "replicates"])
def test_work_goes_on_only_from_the_same_start_tree(phase):
    names = parse_tree(newick_of(simulated("yule", 30, 100)), "").names
    options = {"refine": "bnni", "start_tree": "s", "bootstrap": 2, "threads": 1}
    write("s", ladder(sorted(names)))
    expected = newick_of("a.fa", **options)
    stop("a.fa", phase, 1, **options)
    write("s", ladder(names))
    with pytest.raises(WorkdirError, match="began from another tree"):
        newick_of("a.fa", **options)
    write("s", ladder(sorted(names)))
    assert newick_of("a.fa", **options) == expected


def test_the_command_takes_a_start_tree_from_a_pipe():
    simulated("yule", 30, 300)
    start = format_tree(parse_tree(Path("true.nwk").read_text(), "")).encode()
    done = ninja("tree", "a.fa", "--refine", "spr", "--start-tree", "/dev/stdin", stdin=start)
    assert done.stdout == newick_of("a.fa", refine="spr", start_tree="true.nwk")
