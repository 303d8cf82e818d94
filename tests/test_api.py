import signal
import time
from pathlib import Path

import h5py
import numpy as np
import pytest
import skbio
import zarr
from scipy.spatial.distance import squareform

import ninja_py
from ninja_py.options import Options
from tests.cli.in_process import ninja_here
from tests.helpers import (
    as_phylip,
    assert_same_tree,
    leftovers,
    newick_of,
    noise,
    simulated,
    taxon_names,
    write,
)


def test_every_kind_of_source_gives_the_commands_text():
    matrix, names = noise(40), taxon_names(40)
    expected, before = newick_of(write("m", as_phylip(matrix))), matrix.copy()
    with h5py.File("m.h5", "w") as file:
        arrays = [
            matrix,
            matrix.astype(float),
            np.asfortranarray(matrix),
            squareform(matrix),
            matrix.tolist(),
            zarr.create_array({}, data=matrix, chunks=(7, 9)),
            file.create_dataset("d", data=matrix),
        ]
        assert {ninja_py.build_tree(array, names=names).newick() for array in arrays} == {expected}
    labelled = skbio.DistanceMatrix(matrix, names)
    for source in (Path("m"), "m", labelled, labelled.to_data_frame()):
        assert ninja_py.build_tree(source).newick() == expected
    assert np.array_equal(matrix, before)


def test_a_library_call_is_silent_and_leaves_signals_and_the_folder_alone(capfd):
    simulated("yule", 50, 100)
    before, seen = signal.getsignal(signal.SIGTERM), []
    ninja_py.build_tree(
        "a.fa",
        store="zarr",
        progress=lambda step: seen.append((step.phase, signal.getsignal(signal.SIGTERM))),
    )
    assert ("joining", before) in seen and {handler for _, handler in seen} == {before}
    assert capfd.readouterr() == ("", "")
    assert leftovers() == ["a.fa", "true.nwk"]


def test_a_call_that_was_interrupted_goes_on_in_its_work_directory():
    def interrupt(step):
        if step.phase == "joining" and step.done > 200:
            raise KeyboardInterrupt
        # Progress is told ten times a second, and these joins take less.
        time.sleep(0.11 * (step.phase == "joining"))

    matrix, starts = noise(2500), []
    with pytest.raises(KeyboardInterrupt):
        ninja_py.build_tree(matrix, workdir="work", checkpoint_every=0, progress=interrupt)
    assert Path("work/joins.npz").exists()
    resumed = ninja_py.build_tree(matrix, workdir="work", progress=starts.append)
    assert next(step.done for step in starts if step.phase == "row sums") > 0
    assert resumed.newick() == ninja_py.build_tree(matrix).newick()


def test_the_tree_converts_with_its_supports():
    simulated("yule", 15, 200)
    tree = ninja_py.build_tree("a.fa", bootstrap=5, root="midpoint")
    in_dendropy, in_biopython, in_skbio = tree.to_dendropy(), tree.to_biopython(), tree.to_skbio()
    for text in (in_dendropy.as_string("newick"), in_biopython.format("newick"), str(in_skbio)):
        assert_same_tree(text, tree.newick(), 1e-5)
    supports = sorted(int(node.label) for node in in_dendropy if node.label)
    assert len(supports) >= 12 and in_dendropy.is_rooted
    assert supports == sorted(n.support for n in in_skbio.non_tips() if n.support is not None)
    assert supports == sorted(
        c.confidence for c in in_biopython.get_nonterminals() if c.confidence is not None
    )
    tree.write("t.nwk")
    assert Path("t.nwk").read_text() == tree.newick()


def test_the_join_table():
    children, lengths = ninja_py.build_tree([[0, 3, 4], [3, 0, 5], [4, 5, 0]]).join_table()
    assert (children.tolist(), lengths.tolist()) == ([[1, 0], [3, 2]], [[2, 1], [1.5, 1.5]])


def test_distances_in_memory_or_to_a_file():
    write("a.fa", ">a\nACGT\n>b\nACGA\n>c\nACGT\n")
    found = ninja_py.distance_matrix("a.fa", model="count")
    assert (found.names, found.matrix.tolist()) == (list("abc"), [[0, 1, 0], [1, 0, 1], [0, 1, 0]])
    assert ninja_py.distance_matrix("a.fa", "d.zarr", model="count").matrix is None
    assert np.array_equal(zarr.open("d.zarr/distances")[:], found.matrix)


@pytest.mark.parametrize(
    ("source", "options", "kind", "message"),
    [
        ([[0, np.nan], [np.nan, 0]], {}, ninja_py.InputError, "no distance is known"),
        (np.ma.masked_equal([[0, 9], [9, 0]], 9), {}, ninja_py.InputError, "missing"),
        ([[0, 1], [2, 0]], {}, ninja_py.InputError, "not symmetric"),
        (np.zeros((2, 3)), {}, ninja_py.InputError, "not a distance matrix"),
        (noise(3), {"names": ["a"]}, ninja_py.InputError, "1 names"),
        (noise(3), {"method": "ml"}, ninja_py.OptionError, "choose from nj"),
        (noise(3), {"thread": 1}, ninja_py.OptionError, "no option 'thread'"),
        (noise(3), {"memory": "1M"}, ninja_py.ResourceError, "at least"),
        (object(), {}, ninja_py.OptionError, "a path, or an array"),
        ("absent.fa", {}, FileNotFoundError, "absent.fa"),
    ],
)
def test_typed_exceptions(source, options, kind, message):
    with pytest.raises(kind, match=message):
        ninja_py.build_tree(source, **options)


def test_the_api_takes_every_option_of_the_command():
    defaults = Options().as_record()
    assert (
        ninja_py.build_tree(noise(5), **defaults).newick() == ninja_py.build_tree(noise(5)).newick()
    )


def test_names_may_be_bytes():
    assert ninja_py.build_tree(noise(2), names=np.array([b"a", "é".encode()])).names == ["a", "é"]
    with pytest.raises(ninja_py.OptionError, match="not UTF-8"):
        ninja_py.build_tree(noise(2), names=[b"a", b"\xff"])


def test_a_tree_is_not_written_over_its_input():
    text = "2\na\nb 1\n"
    tree = ninja_py.build_tree(source := write("m.phy", text))
    with pytest.raises(ninja_py.NinjaError, match="as an input"):
        tree.write(source)
    assert source.read_text() == text


def test_warnings_are_pythons_and_point_at_the_callers_line():
    write("a.fa", ">a\nACGT\n>b\nACGA\n>c\nTCGA\n>d\nNNNN\n")
    for call in (ninja_py.build_tree, ninja_py.distance_matrix, ninja_py.nearest):
        with pytest.warns(ninja_py.NinjaWarning, match="'d'") as caught:
            result = call("a.fa")
        assert [(str(each.message), each.filename) for each in caught] == [
            (message, __file__) for message in result.warnings
        ]


def test_a_tree_that_was_read_or_edited_does_all_that_a_built_one_does():
    tree = ninja_py.read_tree(write("t.nwk", "((a:1,b:2,c:3)90:1,d:1,e:4);"))
    part = tree.edit(drop=["e"], root="d")
    assert (part.names, part.is_rooted, tree.is_rooted) == (list("abcd"), True, False)
    assert part.join_table()[1].sum() == 8
    assert_same_tree(part.to_dendropy().as_string("newick"), part.newick())
    with pytest.raises(ninja_py.NinjaError, match="as an input"):
        part.write("t.nwk")


def test_a_table_is_written_as_the_command_writes_it():
    write("m", as_phylip(noise(9) * 1e-4))
    ninja_py.nearest("m", count=2).write("n.tsv")
    assert Path("n.tsv").read_text() == ninja_here("nearest", "m", "--count", 2).stdout
    found = ninja_py.cluster("m", [1e-5, 2e-5], summary=True)
    found.write("c.tsv"), found.summary.write("s.tsv")
    done = ninja_here("cluster", "m", "--cutoff", "1e-5,2e-5", "--summary", "theirs.tsv")
    assert Path("c.tsv").read_text() == done.stdout
    assert Path("s.tsv").read_text() == Path("theirs.tsv").read_text()
