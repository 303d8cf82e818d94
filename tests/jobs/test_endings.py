"""An output is what its ending says."""

import bz2
import gzip
import io
import lzma
from pathlib import Path

import dendropy
import pytest
import zstandard
from Bio import Phylo

from ninja_py import build_tree, read_tree
from tests.cli.in_process import ninja_here
from tests.helpers import as_phylip, assert_same_tree, leftovers, noise, run_r, write

OPENERS = {".gz": gzip.open, ".bz2": bz2.open, ".xz": lzma.open, ".zst": zstandard.open}


@pytest.mark.parametrize("ending", OPENERS)
@pytest.mark.parametrize("job", ["tree", "dist", "cluster --cutoff 0.2,0.4", "nearest"])
def test_an_ending_compresses(job, ending):
    write("m", as_phylip(noise(6)))
    for name in ("out.csv", f"out.csv{ending}"):
        ninja_here(*job.split(), "m", "-o", name)
    with OPENERS[ending](f"out.csv{ending}", "rb") as file:
        assert file.read() == Path("out.csv").read_bytes()


def test_other_programs_read_our_nexus_with_its_names():
    names = ["3", "1", "a_b", "it's", "x-y/2 [z];", "é"]
    (tree := build_tree(noise(6), names=names, root="midpoint")).write("t.nex")
    theirs = dendropy.Tree.get(path="t.nex", schema="nexus")
    assert theirs.is_rooted and read_tree("t.nex").is_rooted
    for text in (theirs.as_string("newick", preserve_spaces=True), read_tree("t.nex").newick()):
        assert_same_tree(text, tree.newick())


def test_so_do_biopython_and_ape():
    (tree := build_tree(noise(5), names=["3", "1", "a", "b", "c"])).write("t.nex")
    Phylo.write(Phylo.read("t.nex", "nexus"), text := io.StringIO(), "newick")
    assert_same_tree(text.getvalue(), tree.newick(), 1e-4)
    assert_same_tree(run_r('cat(write.tree(read.nexus("t.nex")))'), tree.newick())


@pytest.mark.parametrize(
    "job", ["tree -o t.json", "tree -o t.json.gz", "tree -o t.png", "dist -o d.h5.gz"]
)
def test_a_format_that_we_do_not_write_is_refused_before_the_input_is_read(job):
    assert job.split()[-1] in ninja_here(*job.split(), "absent.fa", code=2).stderr
    assert leftovers() == []
