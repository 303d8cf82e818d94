"""The command, by running it."""

import gzip
import hashlib
import io
import itertools
import json
import platform
import re
import sys
from pathlib import Path

import h5py
import numpy as np
import pytest
import zarr

import ninja_py
from ninja_py.cli.display import displayed
from ninja_py.errors import InputError
from ninja_py.tools.simulation import simulate
from tests.cli.in_process import ninja_here
from tests.helpers import (
    as_fasta,
    as_phylip,
    first_run,
    leftovers,
    matrix_of,
    newick_of,
    ninja,
    noise,
    shared,
    simulated,
    write,
)
from tests.waiting import until


@pytest.fixture
def alignment():
    return simulated("outbreak", 400, 300)


def test_a_tree_to_a_file_with_a_report(alignment):
    done = ninja(
        "tree", alignment, "-o", "t.nwk", "--report", "r.json", "--store", "hdf5", "--audit", 2
    )
    assert Path("t.nwk").read_text() == newick_of(alignment)
    assert done.stdout == ""
    assert "Rows:    on disk" in done.stderr
    assert "--collapse-identical would be faster" in done.stderr
    report = json.loads(Path("r.json").read_text())
    assert report["options"]["store"] == "hdf5"
    assert {"reading", "distances", "row sums", "joining", "auditing"} <= set(report["seconds"])
    assert report["peak_memory"] > 50 << 20
    assert min(report["bytes_read"], report["bytes_written"]) > 4 * 400 * 400
    counts = report["counts"]
    assert counts["pairs_viewed"] > counts["pairs_admitted"] > counts["leaf_row_reads"] > 390
    assert (counts["heap_spills"], counts["joins_audited"]) == (0, 2)
    assert leftovers() == ["a.fa", "r.json", "t.nwk", "true.nwk"]


def test_from_a_pipe_to_standard_output_quietly(alignment):
    done = ninja("tree", "-", "--quiet", stdin=gzip.compress(Path(alignment).read_bytes()))
    assert (done.stdout, done.stderr) == (newick_of(alignment), "")


def test_one_text_whatever_the_budget_store_threads_and_source_of_rows():
    simulate(Path("a.fa"), Path("true.nwk"), "outbreak", 4500, 300, 2)
    texts = {
        newick_of("a.fa", **options)
        for options in (
            {"threads": 1},
            {"threads": 4, "leaf_rows": "computed"},
            {"memory": "325M", "leaf_rows": "stored"},
            {"store": "hdf5", "threads": 3, "checkpoint_every": 0},
        )
    }
    assert len(texts) == 1


def fingerprint(path):
    files = sorted(file for file in (path, *path.rglob("*")) if file.is_file())
    return [
        (file, file.stat().st_mtime_ns, hashlib.sha256(file.read_bytes()).digest())
        for file in files
    ]


@pytest.mark.parametrize("output", ["d.zarr", "d.h5", "d.phy"])
def test_dist_writes_what_tree_and_the_stock_libraries_read(alignment, output):
    ninja_here("dist", alignment, "-o", output)
    assert leftovers() == ["a.fa", output, "true.nwk"]
    names, matrix = matrix_of(alignment)
    if output == "d.zarr":
        store = zarr.open_group(output, mode="r")
        stored = store["names"][:].tolist(), store["distances"][:]
    elif output == "d.h5":
        with h5py.File(output) as store:
            stored = store["names"].asstr()[:].tolist(), store["distances"][:]
    else:
        rows = np.loadtxt(output, str, skiprows=1)
        stored = rows[:, 0].tolist(), rows[:, 1:].astype(float).astype(np.float32)
    assert stored[0] == names
    assert np.array_equal(stored[1], matrix)
    before = fingerprint(Path(output))
    done = ninja_here("tree", output)
    assert done.stdout == newick_of(alignment)
    assert ("read in place" in done.stderr) == (output != "d.phy")
    assert fingerprint(Path(output)) == before


def test_dist_replaces_its_own_store_but_no_other_folder():
    ninja_here("dist", write("m", as_phylip(noise(4))), "-o", "d.zarr")
    ninja_here("dist", write("m", as_phylip(noise(5))), "-o", "d.zarr")
    assert np.array_equal(matrix_of("d.zarr")[1], noise(5))
    write("d.zarr/notes.txt", "mine")
    assert "files that we did not write" in ninja_here("dist", "m", "-o", "d.zarr", code=1).stderr
    assert Path("d.zarr/notes.txt").read_text() == "mine"


def test_bad_input_gets_one_line_and_leaves_the_old_output():
    write("t.nwk", "old")
    done = ninja("tree", write("a.fa", as_fasta(["ACGT", "ACG"])), "-o", "t.nwk", "-q", code=1)
    assert re.fullmatch(r"ninja-py: error: a.fa: sequence 2, 't1', has 3 columns .*\n", done.stderr)
    assert Path("t.nwk").read_text() == "old"
    assert leftovers() == ["a.fa", "t.nwk"]


@pytest.mark.parametrize(
    ("content", "message"),
    [
        (">a\nAC1T\n", "'a', has '1' in column 3"),
        (">a\n>b\n", "is empty"),
        (">a\nAC\n>\nAC\n", "line 3: a header has no name"),
        (">a x\nAC\n>a y\nAC\n", "duplicate name 'a'"),
        (">a\n--\n>b\nNN\n", "no sequence has a dna letter"),
        ("hello\n", "not an alignment or a matrix"),
    ],
)
def test_bad_alignments(content, message):
    with pytest.raises(InputError, match=message):
        newick_of(write("a.fa", content))


@pytest.mark.parametrize(
    ("arguments", "code", "message"),
    [
        (["tree", "absent.fa"], 1, "absent.fa: No such file"),
        (["tree", "m", "-o", "absent/t.nwk"], 1, "there is no folder absent"),
        (["tree", "m", "-o", "m"], 2, "uses this file already"),
        (["tree", "m", "--model", "jc"], 1, "--model needs an alignment"),
        (["tree", "m", "--memory", "4"], 2, "not a size"),
        (["tree", "m", "--admit", "0"], 2, "--admit needs a whole number"),
        (["tree", "m", "-o", "/dev/full"], 1, "/dev/full: No space left"),
        (["dist", "m", "-o", "m.xyz"], 2, "the ending chooses the format"),
    ],
)
def test_bad_usage(arguments, code, message):
    write("m", as_phylip(noise(4)))
    assert message in ninja_here(*arguments, code=code).stderr
    assert leftovers() == ["m"]


def test_simulate_is_repeatable_and_writes_the_true_tree():
    ninja_here(
        "simulate", "--taxa", 30, "--columns", 50, "--shape", "ladder", "--seed", 5, "-o", "s.fa"
    )
    simulate(Path("again.fa"), Path("again.nwk"), "ladder", 30, 50, 5)
    assert Path("s.fa").read_text() == Path("again.fa").read_text()
    assert Path("s.fa.true.nwk").read_text().count(",") == 29


def test_the_demo_finds_most_of_the_true_tree():
    done = ninja_here("demo", "--taxa", 500)
    assert "on disk" in done.stderr
    assert float(re.search(r"splits \(([\d.]+)%\)", done.stdout)[1]) > 85


def test_a_terminal_gets_progress_bars_with_the_time_left(monkeypatch):
    class Terminal(io.StringIO):
        def isatty(self):
            return True

    monkeypatch.setenv("TERM", "xterm")
    monkeypatch.setattr(sys, "stderr", terminal := Terminal())
    steps = itertools.count()
    with displayed(quiet=False) as monitor, monitor.phase("joining", 100_000):
        until(lambda: monitor.advance(next(steps)) or " left" in terminal.getvalue())
    assert re.search(r"joining .*━.*\d+%.* left", terminal.getvalue())


@pytest.mark.thorough
def test_a_first_run_with_a_second_compiler_gives_the_same_tree(alignment):
    done = ninja("tree", alignment, "--threads", 2, environment=first_run())
    assert done.stdout == newick_of(alignment)
    # A second file would mean that the helper compiled for other types than the job has.
    assert len(list(Path("empty-cache").rglob("join_until-*"))) == 1


@pytest.mark.thorough
def test_flu_within_512m_on_a_first_run_that_compiles():
    arguments = ["--memory", "512M", "-o", "flu.nwk", "--report", "r.json", "--audit", 1]
    done = ninja("tree", shared("real/flu-h3.fa.gz"), *arguments, environment=first_run())
    assert done.stderr.count("Compiling") == 1
    report = json.loads(Path("r.json").read_text())
    assert report["peak_memory"] < 512 << 20
    assert report["counts"]["joins_audited"] == 1
    assert Path("flu.nwk").read_text().count(",") == 25_981


@pytest.mark.parametrize("value", [np.nan, -1e-3, np.inf, 0.77, "rounded"])
def test_one_bad_value_anywhere_in_a_matrix_read_in_place_is_found(value):
    matrix = noise(1500)
    matrix[1401, 3] = matrix[1401, 3] + 5e-7 if value == "rounded" else value
    np.save("m.npy", matrix)
    write("m.npy.labels.txt", "\n".join(map(str, range(1500))))
    if value == "rounded":
        assert (
            newick_of("m.npy")
            == ninja_py.build_tree((matrix.astype(float) + matrix.T) / 2).newick()
        )
    elif not np.isfinite(value):
        assert newick_of("m.npy") == ninja_py.build_tree(noise(1500)).newick()
    else:
        with pytest.raises(InputError, match="'1401'"):
            newick_of("m.npy")


@pytest.mark.thorough
@pytest.mark.skipif(platform.machine() != "x86_64", reason="names x86 processors")
def test_a_processor_without_wide_vectors_gives_the_same_text(alignment):
    plain = {"NUMBA_CPU_NAME": "x86-64", "NUMBA_CPU_FEATURES": ""}
    ninja(
        "dist",
        alignment,
        "-o",
        "m.csv",
        "--model",
        "scoredist",
        "--alphabet",
        "protein",
        environment=plain,
    )
    assert np.array_equal(
        matrix_of("m.csv")[1], matrix_of(alignment, model="scoredist", alphabet="protein")[1]
    )
    for source in (alignment, "m.csv"):
        assert ninja("tree", source, "--refine", "bnni", environment=plain).stdout == newick_of(
            source, refine="bnni"
        )


@pytest.mark.parametrize(
    "arguments",
    ["tree a.fa --root t1 --root=t2", "cluster a.fa --cutoff 4 --cutoff 7", "tree a.fa -o x -o y"],
)
def test_an_option_that_is_given_two_values_is_refused(arguments):
    assert "is given twice" in ninja_here(*arguments.split(), code=2).stderr


def test_a_resource_may_be_overruled_and_a_value_repeated():
    write("m", "2\na\nb 1\n")
    repeats = ["--threads=2", "--threads=1", "--missing=1", "--missing=1"]
    assert "Threads: 1" in ninja_here("tree", "m", "--dry-run", *repeats).stdout
