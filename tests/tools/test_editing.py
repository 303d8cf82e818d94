"""`edit`, beside DendroPy and scikit-bio, on random trees with polytomies and supports."""

import gzip
from pathlib import Path

import dendropy
import numpy as np
import pytest
import skbio
from hypothesis import given
from hypothesis import strategies as st

from ninja_py import InputError, NinjaWarning, build_tree, read_tree
from tests.cli.in_process import ninja_here
from tests.helpers import assert_same_tree, edges, noise, write

SEEDS = st.integers(0, 10**6)


def random_newick(seed):
    """Half of them are rooted."""
    random = np.random.default_rng(seed)
    parts, at_top = [f"t{k}" for k in range(random.integers(6, 25))], random.integers(2, 4)
    while len(parts) > at_top:
        random.shuffle(parts)
        count = min(random.choice([2, 2, 3, 4]), len(parts) - at_top + 1)
        group = ",".join(f"{part}:{random.uniform(0.1, 1):.6f}" for part in parts[:count])
        parts[:count] = [f"({group}){random.integers(2, 101)}"]
    return "(" + ",".join(f"{part}:{random.uniform(0.1, 1):.6f}" for part in parts) + ");"


def tree_of(newick):
    return read_tree(write("t.nwk", newick))


def in_dendropy(newick):
    return dendropy.Tree.get(data=newick, schema="newick", rooting="force-rooted")


def tips_of(node):
    return frozenset(leaf.taxon.label for leaf in node.leaf_iter())


def clades(tree):
    return {tips_of(node): node.edge.length for node in tree if node.parent_node}


def supports(newick, among=None):
    """For each split of the tips, or of some, the best support of the edges that make it."""
    tree, found = in_dendropy(newick), {}
    names = among or tips_of(tree.seed_node)
    for node in tree.internal_nodes(exclude_seed_node=True):
        side = tips_of(node) & names
        if 1 < len(side) < len(names) - 1 and node.label:
            side = names - side if min(names) in side else side
            found[side] = max(found.get(side, 0), float(node.label))
    return found


def some_tips(tree, seed, least):
    random = np.random.default_rng(seed)
    return random.permutation(tree.names)[: random.integers(least, len(tree.names))].tolist()


@given(SEEDS)
def test_keeping_and_dropping_equal_dendropy_and_supports_follow(seed):
    tree, theirs = tree_of(text := random_newick(seed)), in_dendropy(text)
    kept = some_tips(tree, seed, 3)
    theirs.retain_taxa_with_labels(kept)
    part = tree.edit(keep=kept)
    assert part.newick() == tree.edit(drop=set(tree.names) - set(kept)).newick()
    assert part.is_rooted == tree.is_rooted == tree_of(part.newick()).is_rooted
    assert_same_tree(part.newick(), theirs.as_string("newick"))
    assert supports(part.newick()) == supports(text, frozenset(kept))
    if tree.is_rooted:
        assert clades(in_dendropy(part.newick())) == pytest.approx(clades(theirs))


@given(SEEDS)
def test_any_side_of_an_edge_is_an_outgroup(seed):
    tree = tree_of(text := random_newick(seed))
    lengths, names = edges(text), frozenset(tree.names)
    side = sorted(lengths, key=sorted)[seed % len(lengths)]
    rooted = tree.edit(root=sorted(side if seed % 2 else names - side)).newick()
    halves = {tips_of(n): n.edge.length for n in in_dendropy(rooted).seed_node.child_nodes()}
    assert halves == pytest.approx(dict.fromkeys([side, names - side], lengths[side] / 2))
    assert_same_tree(rooted, text)
    assert supports(rooted) == supports(text)


@given(SEEDS)
def test_the_midpoint_equals_scikit_bios(seed):
    ours = tree_of(text := random_newick(seed)).edit(root="midpoint")
    theirs = skbio.TreeNode.read([text]).root_at_midpoint()
    depths = {tip.name: tip.distance(theirs) for tip in theirs.tips()}
    assert {tip.name: tip.depth() for tip in ours.to_skbio().tips()} == pytest.approx(depths)
    assert supports(ours.newick()) == supports(text)


@given(SEEDS)
def test_a_clade_equals_dendropys(seed):
    tree = tree_of(random_newick(seed))
    named = some_tips(tree, seed, 2)[:2]
    whole = tree if tree.is_rooted else tree.edit(root="midpoint")
    ancestor = in_dendropy(whole.newick()).mrca(taxon_labels=named)
    below = {tips_of(n): n.edge.length for n in ancestor.preorder_iter() if n is not ancestor}
    clade = tree.edit(clade=named).newick()
    assert clades(in_dendropy(clade)) == pytest.approx(below) and tree_of(clade).is_rooted


@given(SEEDS)
def test_the_tips_around_one_are_the_nearest_by_scikit_bio(seed):
    tree, count = tree_of(text := random_newick(seed)), 2 + seed % 5
    paths = skbio.TreeNode.read([text]).cophenet()
    nearest = [paths.ids[k] for k in np.argsort(paths["t3"])[:count]]
    assert tree.edit(around="t3", tips=count).newick() == tree.edit(keep=nearest).newick()


@given(SEEDS)
def test_collapsing_equals_scikit_bio_and_takes_a_branch_at_the_limit(seed):
    tree, theirs = tree_of(text := random_newick(seed)), skbio.TreeNode.read([text])
    inner = list(theirs.non_tips())
    length, support = inner[0].length, int(inner[-1].name)
    going = {id(node) for node in inner if node.length <= length or int(node.name) <= support}
    theirs.unpack_by_func(lambda node: id(node) in going)
    ours = tree.edit(collapse_length=length, collapse_support=support).newick()
    assert clades(in_dendropy(ours)) == pytest.approx(clades(in_dendropy(str(theirs))))
    assert supports(ours) == supports(str(theirs)) and tree_of(ours).is_rooted == tree.is_rooted


@pytest.mark.parametrize(
    ("given", "options", "expected"),
    [
        ("(a:1,b:1,c:1,d:1,e:1);", "--root b,d", "((b:1,d:1):0,(a:1,c:1,e:1):0);"),
        ("((a,b),(c,d),e);", "--root a,b", "((a,b),(e,(c,d)));"),
        ("(((a,b),c),(d,e));", "--root none", "(d,e,(c,(a,b)));"),
        ("(a,b,c);", "--drop /dev/null", "(a,b,c);"),
        ("(a:1,b:1,(c:1,d:1)80.5/95:2);", "--root c", "(c:0.5,(d:1,(a:1,b:1)80.5/95:2):0.5);"),
        ("(a:1,b:1,(c:1,d:1)N2:2)N1;", "--root c", "(c:0.5,(d:1,(a:1,b:1)N1:2)N2:0.5);"),
        ("(((a:1,b:3):1,c:1):1);", "--root midpoint", "(b:2.5,(a:1,c:2):0.5);"),
        ("(a:1234.56789012,b:1e-12,c:-0.5);", "", "(a:1234.56789012,b:0.000000000001,c:-0.5);"),
        ("((a:1,b:1):0,c:1);", "--collapse-length 0", "[&R] (a:1,b:1,c:1);"),
        ("(a:1,b:2,(c:1,x:9):1);", "--root x --drop x.txt", "(c:1,(a:1,b:2):1);"),
        ("(a:1,b:4,(c:1,x:9):1);", "--root midpoint --drop x.txt", "(b:3,(a:1,c:2):1);"),
    ],
)
def test_worked_examples(given, options, expected):
    write("x.txt", "x\n")
    assert ninja_here("edit", write("t", given), *options.split()).stdout == expected + "\n"


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ("--root a,c", "no outgroup. Give --root a whole group, or just one tip, such as 'a'"),
        ("--root a,x", "no taxon is named 'x'"),
        ("--keep list", "t has no 'x'"),
        ("--collapse-support 70", "on another scale; give 0.7"),
        ("--drop t.txt --around a", "leave of t: no taxon is named 'a'"),
        ("--clade a", "use --around"),
        ("--tips 3", "needs --around"),
        ("-o t", "uses this file already"),
        ("-o t.json", "cannot be written as .json"),
    ],
)
def test_refusals(options, message):
    write("t", text := "((a:1,b:1)0.9:1,(c:1,d:1)0.5:1,e:1);")
    write("list", "a\nx\n"), write("t.txt", "a\n")
    is_usage = options.split()[0] in ("--clade", "--tips", "-o")
    assert message in ninja_here("edit", "t", *options.split(), code=1 + is_usage).stderr
    assert Path("t").read_text() == text


def test_a_ladder_far_deeper_than_pythons_stack_is_edited():
    n = 5000
    write("t", "(" * (n - 1) + "t0:1" + "".join(f",t{k}:1)70:1" for k in range(1, n)) + ";")
    options = "--root t0,t1 --clade t9,t4000 --around t20 --tips 3000 --collapse-support 60"
    ninja_here("edit", "t", *options.split(), "-o", "t.nex.gz")
    assert gzip.decompress(Path("t.nex.gz").read_bytes()).startswith(b"#NEXUS")
    assert set(read_tree("t.nex.gz").names) == {f"t{k}" for k in range(9, 3009)}


def test_a_build_is_rooted_by_several_taxa_and_is_not_lost_if_they_are_no_group():
    tree = build_tree(noise(12))
    pair = next(side for side in edges(tree.newick()) if len(side) == 2)
    for root in (",".join(pair), list(pair)):
        rooted = build_tree(noise(12), root=root).newick()
        assert pair in map(tips_of, in_dendropy(rooted).seed_node.child_nodes())
    with pytest.warns(NinjaWarning, match=f"the root is on that of '{min(pair)}'"):
        rooted = build_tree(noise(12), root=[min(pair), "0"])
    assert rooted.newick() == build_tree(noise(12), root=min(pair)).newick()
    with pytest.raises(InputError, match="names every taxon"):
        build_tree(noise(3), root="0,1,2")


@given(SEEDS)
def test_compare_on_the_shared_tips_equals_scikit_bio(seed):
    texts = random_newick(seed), random_newick(seed + 1)
    one, other = map(tree_of, texts)
    both = set(one.names) & set(other.names)
    theirs = [skbio.TreeNode.read([text]).shear(both) for text in texts]
    expected = theirs[0].compare_rfd(theirs[1], rooted=False)
    found = one.compare(other, shared=True)
    assert (found["robinson_foulds"], found["taxa"]) == (expected, len(both))


def test_compare_names_the_option_for_different_tips():
    write("a", "((a,b),(c,d),e);"), write("b", "((a,c),(b,d),f);")
    assert "Add --shared" in ninja_here("compare", "a", "b", code=1).stderr
    assert ninja_here("compare", "a", "b", "--shared").stdout.startswith("robinson_foulds\t2\n")
