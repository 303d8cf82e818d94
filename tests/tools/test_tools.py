"""The commands beside the main job, and NINJA's own command line."""

import csv
import os
import re
import subprocess
import sys
from pathlib import Path
from xml.etree import ElementTree

import dendropy
import numpy as np
import pytest
from dendropy.calculate import treecompare
from hypothesis import given
from hypothesis import strategies as st
from matplotlib.image import imread
from scipy.cluster.hierarchy import fcluster, linkage
from scipy.spatial.distance import squareform

from ninja_py.errors import InputError
from ninja_py.formats.trees.newick import format_tree
from ninja_py.formats.trees.newick_reader import parse_tree
from ninja_py.monitor import Monitor
from ninja_py.trees.rooting import rooted_at_midpoint, rooted_at_taxon
from ninja_py.trees.simulate import random_tree
from ninja_py.trees.tree import FlatTree
from tests import plain
from tests.cli.in_process import ninja_here
from tests.helpers import (
    COMMAND,
    as_fasta,
    as_phylip,
    assert_same_tree,
    leftovers,
    matrix_of,
    newick_of,
    ninja,
    noise,
    shared,
    simulated,
    write,
)

CLASSIC = [Path(sys.executable).with_name("ninja-py-classic")]


def some_tree(n, seed=0, shape="yule"):
    return random_tree(shape, n, 100, np.random.default_rng(seed))


@given(st.integers(3, 30), st.integers(0, 99), st.sampled_from(["yule", "ladder"]))
def test_rooting_keeps_the_paths_and_the_midpoint_halves_the_longest(n, seed, shape):
    tree = some_tree(n, seed, shape)
    paths, middle, outgroup = (
        plain.path_lengths(tree),
        rooted_at_midpoint(tree),
        rooted_at_taxon(tree, "t2"),
    )
    for rooted in (middle, outgroup):
        assert (
            len(rooted.children()[-1]) == 2 and (rooted.parents[:-1] > np.arange(2 * n - 2)).all()
        )
        np.testing.assert_allclose(plain.path_lengths(rooted), paths, atol=1e-12)
    assert middle.depths().max() == pytest.approx(paths.max() / 2)
    assert outgroup.parents[1] == outgroup.root


def test_an_unknown_root_is_refused_before_joining():
    monitor = Monitor()
    with pytest.raises(InputError, match="no taxon is named 'x'"):
        newick_of(write("m", as_phylip(noise(5))), monitor, root="x")
    assert "joining" not in monitor.seconds


@given(
    st.lists(
        st.text(min_size=1).filter(lambda name: not set(name) & set("\0\r\n")),
        min_size=3,
        max_size=8,
        unique=True,
    )
)
def test_any_names_are_written_and_read_back(names):
    shape = some_tree(len(names))
    text = format_tree(FlatTree(names, shape.parents, shape.lengths))
    assert sorted(parse_tree(text, "").names) == sorted(names)


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ("(a,b", "truncated"),
        ("(a,,b);", "column 4: expected a name"),
        ("(a:x,b);", "'x' is not a number"),
        ("(a,b));", "check the brackets"),
        ("(a,b);(a,b);", "one tree a file"),
        ("(a,a);", "duplicate name 'a'"),
    ],
)
def test_bad_newick(text, message):
    with pytest.raises(InputError, match=message):
        parse_tree(text, "t.nwk")


def compared(one, other):
    return dict(line.split("\t") for line in ninja_here("compare", one, other).stdout.splitlines())


def test_compare_equals_dendropy():
    simulated("yule", 200, 100)
    write("t.nwk", "[&R] " + newick_of("a.fa", root="midpoint", bootstrap=2).replace(",", " ,\n"))
    trees = dendropy.TreeList()
    for path in ("t.nwk", "true.nwk"):
        trees.read(path=path, schema="newick", rooting="force-unrooted")
    expected, found = treecompare.symmetric_difference(*trees), compared("t.nwk", "true.nwk")
    assert int(found["robinson_foulds"]) == expected > 0
    assert float(found["normalised"]) == pytest.approx(expected / (2 * 197), rel=1e-5)


def test_compare_names_the_taxa_that_differ():
    done = ninja_here("compare", write("a", "(x,y,z);"), write("b", "(x,y,'w 1');"), code=1)
    assert "only a has 'z'; only b has 'w 1'" in done.stderr


def test_a_ladder_100000_deep_is_read_compared_and_drawn():
    write("t.nwk", format_tree(some_tree(100_000, shape="ladder")))
    assert compared("t.nwk", "t.nwk")["shared_splits"] == "99997"
    ninja_here("plot", "t.nwk", "-o", "t.png")
    assert 0.05 < (imread("t.png")[..., 0] < 0.5).mean() < 0.9


@pytest.mark.parametrize("layout", ["rectangular", "circular"])
def test_a_picture_has_names_as_text_supports_a_scale_and_a_key(layout):
    write("t.nwk", "(('a<b>&$x$':1,b:1)95:1,(c:2,d:1)70:1,e:3);")
    write("m.csv", "name,host,place\na<b>&$x$,_cat,x\nb,_cat,y\nc,<dog>,z\n")
    options = "--metadata", "m.csv", "--color-by", "host", "--layout", layout
    done = ninja_here("plot", "t.nwk", "-o", "t.svg", *options)
    texts = {
        text.text: text.get("style") for text in ElementTree.parse("t.svg").findall(".//{*}text")
    }
    assert set(texts) >= {"a<b>&$x$", "e", "95", "70", "0.5", "host", "_cat (2)", "<dog> (1)"}
    fills = [re.search("fill: (#......)", texts[name])[1] for name in ("a<b>&$x$", "b", "c")]
    assert fills[0] == fills[1] != fills[2]
    assert "2 tips, such as 'd'" in done.stderr


def test_plot_as_pdf_and_its_refusals():
    write("t.nwk", format_tree(some_tree(600)))
    write("m.tsv", "name\tyear\n" + "".join(f"t{i}\t{1990 + i % 30}\n" for i in range(1, 601)))
    ninja_here("plot", "t.nwk", "-o", "t.pdf", "--layout", "circular", "--metadata", "m.tsv")
    assert Path("t.pdf").read_bytes().startswith(b"%PDF")
    done = ninja_here(
        "plot", "t.nwk", "-o", "u.png", "--metadata", "m.tsv", "--color-by", "host", code=1
    )
    assert "no column 'host'; choose from year" in done.stderr
    assert leftovers() == ["m.tsv", "t.nwk", "t.pdf"]


@pytest.mark.parametrize("source", ["a.fa", "m.phy"])
def test_cluster_equals_scipy(source):
    simulated("outbreak", 2500 if source == "a.fa" else 200, 300)
    names, matrix = matrix_of("a.fa", model="count")
    if source == "m.phy":
        write(source, as_phylip(matrix, names))
    options = ["--model", "count"] * (source == "a.fa")
    rows = [
        line.split("\t")
        for line in ninja_here("cluster", source, "--cutoff", 1, *options).stdout.splitlines()
    ]
    theirs = fcluster(linkage(squareform(matrix), "single"), 1, "distance").tolist()
    numbers = {label: number for number, label in enumerate(dict.fromkeys(theirs))}
    expected = sorted((numbers[label], i) for i, label in enumerate(theirs))
    assert rows == [[str(number), names[i]] for number, i in expected] and len(numbers) > 5


def test_cluster_keeps_a_spreadsheet_from_running_names_but_classic_keeps_them_bare():
    write("a.fa", as_fasta(["ACGT"] * 4, ["=1+1", "@x", '"=2"', "plain"]))
    done = ninja_here("cluster", "a.fa", "--cutoff", 0, "-q")
    rows = csv.reader(done.stdout.splitlines(), delimiter="\t")
    assert [name for _, name in rows] == ["'=1+1", "'@x", '"=2"', "plain"]
    assert "2 names, such as '=1+1', begin like a formula" in done.stderr
    bare = ninja("a.fa", "--out_type", "c", "-q", command=CLASSIC)
    assert bare.stdout == '0\t=1+1\n0\t@x\n0\t"=2"\n0\tplain\n'
    assert "formula" not in bare.stderr


def test_classic_writes_ninjas_matrix_and_tree():
    source = shared("public/ninja/PF08271_seed.txt")
    ours = ninja("--in", source, "--out_type", "d", command=CLASSIC).stdout
    theirs = shared("public/ninja/PF08271_seed.scoredist45.expected").read_text()
    assert re.sub(r" \d\.\d{6}", "#", ours).split() == re.sub(r" \d\.\d{6}", "#", theirs).split()
    np.testing.assert_allclose(
        matrix_of(write("a", ours))[1], matrix_of(write("b", theirs))[1], atol=2e-6
    )
    tree = ninja(
        source, "-m", "extmem", "-t", "tmp", "-s", 20, "-r", 0.4, "-T", 0, command=CLASSIC
    ).stdout
    assert_same_tree(tree, shared("public/ninja/PF08271_seed.tree.expected").read_text(), 2e-5)


@pytest.mark.parametrize(
    "arguments", ["--corr_type n --corr j", "-o x --out y", "--alph d --alphabet protein"]
)
def test_classic_refuses_two_values_of_an_option(arguments):
    assert "is given twice" in ninja("m", *arguments.split(), command=CLASSIC, code=2).stderr


def test_classic_takes_the_options_that_a_refusal_names_and_ninjas_abbreviations():
    write("m", "3\na\nb 3\nc -9 5\n")
    assert "--missing-codes" in ninja("m", command=CLASSIC, code=1).stderr
    arguments = "--missing-codes=-9 --missing 4 --a d m --assume-whole"
    arguments += " -T 2 -T 1 --in_t d --in_type d -m inmem"
    tree = ninja(*arguments.split(), command=CLASSIC).stdout
    assert tree == "(c:1.50000,(a:1.00000,b:2.00000):1.50000);\n"


def test_classic_as_grapetree_and_repeatmodeler_call_it():
    os.symlink(CLASSIC[0], "Ninja")
    version = ninja("-v", command=["./Ninja"]).stdout
    assert re.search(r"Version\s+(\d+\.\d+\S+)", version) and "ninja-py" in version
    tree = ninja("--in_type", "d", write("m", "3\na\nb 3\nc 4 5\n"), command=["./Ninja"]).stdout
    assert tree == "(c:1.50000,(a:1.00000,b:2.00000):1.50000);\n"
    names = [f"utg{i}_2262..2631_LTR#LTR/Gypsy" for i in range(3)]
    write("a.fa", ">{}\nacgtacgtac\n>{}\nttttttttgg\n>{}\nacg---gtac\n".format(*names))
    arguments = [
        "--in",
        "a.fa",
        "--out",
        "c",
        "--out_type",
        "c",
        "--corr_type",
        "m",
        "--cluster_cutoff",
        0.2,
        "--threads",
        2,
    ]
    ninja(*arguments, command=["./Ninja"])
    assert Path("c").read_text() == "0\t{0}\n0\t{2}\n1\t{1}\n".format(*names)
    os.remove("c")
    write("a.fa", ">a\nacgt\n>b\nac\n")
    ninja(*arguments, command=["./Ninja"], code=1)
    assert leftovers() == ["Ninja", "a.fa", "m"]


@pytest.mark.parametrize(
    "arguments", [["--help"], ["submit", "--help"], ["--version"], ["--show-completion", "bash"]]
)
def test_help_answers_without_the_heavy_libraries(arguments):
    environment = {
        **os.environ,
        "PYTHONPROFILEIMPORTTIME": "1",
        "_TYPER_COMPLETE_TEST_DISABLE_SHELL_DETECTION": "1",
    }
    done = subprocess.run(
        [*COMMAND, *arguments], capture_output=True, text=True, env=environment, check=True
    )
    assert "ninja-py" in done.stdout and "typer" in done.stderr
    assert not re.search(r"\| +(numba|numpy|zarr)$", done.stderr, re.M)
