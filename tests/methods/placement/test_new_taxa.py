"""Adding taxa to last week's tree, and several files as one input."""

from pathlib import Path

import dendropy
import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

import ninja_py
from bench.tree_scores import missed
from ninja_py.errors import InputError, WorkdirError
from ninja_py.formats.trees.newick import format_tree
from ninja_py.formats.trees.newick_reader import parse_tree
from ninja_py.monitor import Monitor
from ninja_py.trees.pruning import as_table, pruned, without_made_up_edges
from ninja_py.trees.simulate import random_tree
from ninja_py.trees.splits import splits
from ninja_py.tuning import Tuning
from tests.cli.in_process import ninja_here
from tests.helpers import as_fasta, assert_same_tree, edges, newick_of, write
from tests.jobs.test_resuming import stop
from tests.methods.placement.data import KINDS, gene, paths_of, saved
from tests.methods.test_start_tree import contracted


def as_input(kind, names, letters, stem="a"):
    if kind in KINDS:
        return saved(kind, names, letters, stem)
    ninja_py.distance_matrix(saved("dna", names, letters, stem), f"{stem}.{kind}")
    return f"{stem}.{kind}"


def among(newick, names):
    tree = parse_tree(newick, "")
    return format_tree(pruned(tree, np.isin(tree.names, names)))


@pytest.mark.parametrize("kind", [*KINDS, "npy", "phy"])
def test_old_taxa_keep_their_shape_and_paths(kind):
    names, letters, _, truth = gene(100)
    old = newick_of(as_input(kind, names[:85], letters[:85], "old"))
    source, options = as_input(kind, names, letters), {"start_tree": str(write("old.nwk", old))}
    newick = newick_of(source, monitor := Monitor(), **options)
    assert_same_tree(among(newick, names[:85]), old, 1e-6 * max(edges(old).values()))
    assert missed(newick, truth) < missed(newick_of(source), truth) + 0.05
    assert monitor.counts["taxa_placed"] == 15 and not monitor.warnings
    assert not {"distances", "row sums", "joining"} & set(monitor.seconds)
    assert {newick} == {newick_of(source, threads=threads, **options) for threads in (1, 3)}
    refined = newick_of(source, refine="spr", **options)
    assert missed(refined, truth) < missed(newick_of(source, refine="spr"), truth) + 0.03


def test_the_pairs_of_old_taxa_are_not_read():
    names, letters, _, _ = gene(100)
    write("old.nwk", newick_of(saved("dna", names[:85], letters[:85])))
    source = as_input("npy", names, letters)
    expected, matrix = newick_of(source, start_tree="old.nwk"), np.load(source)
    matrix[1, 2] = -5
    np.save(source, matrix)
    assert newick_of(source, start_tree="old.nwk") == expected
    matrix[99, 2] = -5
    np.save(source, matrix)
    with pytest.raises(InputError, match="negative"):
        newick_of(source, start_tree="old.nwk")


@pytest.mark.parametrize("kind", ["dna", "profiles", "npy"])
def test_newcomers_form_a_clade_of_their_own(kind):
    names, letters, _, truth = gene(400)
    clade = min(edges(truth), key=lambda side: abs(len(side) - 60))
    is_old = ~np.isin(names, list(clade))
    write("old.nwk", newick_of(as_input(kind, list(np.array(names)[is_old]), letters[is_old], "o")))
    newick = newick_of(as_input(kind, names, letters), start_tree="old.nwk")
    assert missed(among(newick, list(clade)), among(truth, list(clade))) < 0.2
    assert min(len(side ^ clade) for side in edges(newick)) <= 1


@pytest.mark.parametrize("kind", ["dna", "npy"])
def test_a_tree_in_other_units_gets_branches_in_those(kind):
    names, letters, _, _ = gene(60)
    old = parse_tree(newick_of(as_input(kind, names[:50], letters[:50], "old")), "")
    source = as_input(kind, names, letters)
    expected = newick_of(source, start_tree=str(write("old.nwk", format_tree(old))))
    old.lengths[:] *= 1000
    newick = newick_of(source, start_tree=str(write("old.nwk", format_tree(old))))
    assert paths_of(newick, names) == pytest.approx(1000 * paths_of(expected, names), rel=0.25)


@pytest.mark.parametrize("root", ["none", "midpoint"])
@pytest.mark.parametrize("old_root", ["none", "midpoint"])
def test_polytomies_and_the_root_stay(old_root, root):
    names, letters, _, _ = gene(40)
    old = parse_tree(newick_of(saved("dna", names[:30], letters[:30]), root=old_root), "")
    old = contracted(old, 0.4, np.random.default_rng(1))
    write("old.nwk", format_tree(old))
    tree = ninja_py.build_tree(
        saved("dna", names, letters),
        start_tree="old.nwk",
        root=root,
        bootstrap=2,
        support="tbe",
        threads=1,
    )
    new = parse_tree(tree.newick(), "")
    assert np.bincount(new.parents[:-1])[40:].min() >= 2
    kept = pruned(new, np.isin(new.names, names[:30]))
    assert splits(kept) == splits(old)
    if root == "none":
        assert (kept.parents == kept.root).sum() == (old.parents == old.root).sum()
    assert np.isfinite(tree.join_table()[1]).all()


@pytest.mark.parametrize("start", ["(t0:0);", "(t0:0.1,t1:0.1);", "(t0:.1,t1:.1,t2:.1,t3:.1);"])
@pytest.mark.parametrize("refine", [None, "bnni"])
def test_the_smallest_start_trees_and_copies(start, refine):
    write("a.fa", as_fasta(["AAAAAAAAAA", "AAAAAAAACC", "AAAAAAGGCC", "AAAAAAAAAA"]))
    newick = newick_of("a.fa", start_tree=str(write("s", start)), refine=refine)
    assert sorted(parse_tree(newick, "").names) == ["t0", "t1", "t2", "t3"]
    assert "t3" in start or not paths_of(newick, ["t0", "t3"]).any()


def test_a_tree_with_no_lengths_needs_refining():
    names, letters, _, truth = gene(20)
    write("s", f"({','.join(names[:15])});")
    with pytest.raises(InputError, match=r"no length.*--refine"):
        newick_of(saved("dna", names, letters), start_tree="s")
    assert missed(newick_of("a.fa", start_tree="s", refine="spr"), truth) < 0.1


@pytest.mark.parametrize("refine", [None, "spr"])
def test_old_and_new_fragments(refine):
    names, _, cut, truth = gene()
    write("old.nwk", newick_of(saved("dna", names[:70], cut[:70])))
    assert (
        missed(newick_of(saved("dna", names, cut), start_tree="old.nwk", refine=refine), truth)
        < 0.25
    )


@pytest.mark.parametrize("refine", [None, "bnni"])
def test_a_stopped_job_goes_on_from_the_same_tree_only(refine):
    names, letters, _, _ = gene()
    old = newick_of(saved("dna", names[:50], letters[:50]))
    source, options = saved("dna", names, letters), {"start_tree": "old.nwk", "refine": refine}
    options["tuning"] = Tuning(most_taxa_unsaved=0)
    write("old.nwk", old)
    expected = newick_of(source, **options)
    stop(source, "placing", 3, **options)
    write("old.nwk", among(old, names[:49]))
    with pytest.raises(WorkdirError, match="another tree"):
        newick_of(source, **options)
    write("old.nwk", old)
    assert newick_of(source, **options) == expected


@pytest.mark.parametrize("kind", ["dna", "protein", "profiles"])
def test_several_files_are_one_input(kind):
    names, letters, _, _ = gene(20)
    files = [
        saved(kind, names[part], letters[part], f"w{part.stop}")
        for part in (np.s_[:19], np.s_[19:20])
    ]
    assert ninja_here("tree", *files).stdout == newick_of(saved(kind, names, letters))
    files[1] = saved(kind, names[19:], letters[19:, :-2], "short")
    said = ninja_here("tree", *files, code=1).stderr
    assert files[1] in said and ("one scheme" in said or "one alignment" in said)
    assert (
        "give files of one kind"
        in ninja_here("tree", files[0], saved("genotypes", names, letters), code=1).stderr
    )


def test_loci_may_come_in_another_order():
    names, letters, _, _ = gene(20, 200)
    expected = newick_of(saved("profiles", names, letters))
    rows = [line.split("\t") for line in Path("a.tsv").read_text().splitlines()]
    write("one.tsv", "".join("\t".join(row) + "\n" for row in rows[:11]))
    write(
        "two.csv", "".join(",".join([row[0], *row[:0:-1]]) + "\n" for row in [rows[0], *rows[11:]])
    )
    assert ninja_here("tree", "one.tsv", "two.csv").stdout == expected


@given(st.integers(0, 10_000))
def test_pruning_agrees_with_dendropy_and_a_table_gives_its_tree_back(seed):
    random = np.random.default_rng(seed)
    tree = contracted(random_tree("yule", 20, 100, random), random.random(), random)
    is_kept = random.permutation(20) < random.integers(3, 21)
    theirs = dendropy.Tree.get(data=format_tree(tree), schema="newick")
    theirs.retain_taxa_with_labels(np.array(tree.names)[is_kept])
    assert_same_tree(format_tree(pruned(tree, is_kept)), theirs.as_string("newick"))
    assert format_tree(without_made_up_edges(as_table(tree).rooted(tree.names))) == format_tree(
        tree
    )
