"""`--memory` bounds the whole run, on inputs whose matrices are larger than the budget."""

import json
import os
import re
from contextlib import suppress
from pathlib import Path

import numpy as np
import psutil
import pytest

from ninja_py.sizes import MIB
from tests.helpers import COMMAND, first_run, ninja, simulated, taxon_names, write
from tests.waiting import until


def resident_bytes(job):
    """Of a process and all below it. Pages that they share count once, with the first."""
    with suppress(psutil.Error):
        helpers = job.children(recursive=True)
        return job.memory_info().rss + sum(each.memory_full_info().uss for each in helpers)
    return 0


def assert_within(megabytes, taxa, *arguments, environment=None):
    """Build a tree, watched from outside. The job's own figure covers the time between looks."""
    command = [*COMMAND, "tree", *map(str, arguments), f"--memory={megabytes}M", "--threads=2"]
    command += ["-o", "t.nwk", "--report", "r.json"]
    with open("log", "w") as log:
        job = psutil.Popen(command, stderr=log, env={**os.environ, **(environment or {})})
    seen = []
    try:
        until(lambda: seen.append(resident_bytes(job)) or job.poll() is not None, pause=0.05)
    finally:
        if job.poll() is None:
            job.kill()
    assert job.returncode == 0, Path("log").read_text()
    assert Path("t.nwk").read_text().count(",") == taxa - 1
    reported = json.loads(Path("r.json").read_text())["peak_memory"]
    print(f"seen {max(seen) // MIB}M, reported {reported // MIB}M")
    assert 100 * MIB < max(seen) < megabytes * MIB
    assert reported < megabytes * MIB


def test_an_alignment_on_a_first_run_that_compiles():
    assert_within(512, 20_000, simulated("yule", 20_000, 200), environment=first_run())
    assert "Compiling" in Path("log").read_text()


def test_a_matrix():
    taxa = 12_000
    places = np.random.default_rng(0).random(taxa, np.float32)
    with open("m.npy", "wb") as file:
        header = {"descr": "<f4", "fortran_order": False, "shape": (taxa, taxa)}
        np.lib.format.write_array_header_1_0(file, header)
        for place in places:
            np.sqrt(abs(places - place)).tofile(file)
    write("m.npy.labels.txt", "\n".join(taxon_names(taxa)))
    assert_within(450, taxa, "m.npy")
    Path("m.npy").unlink()


@pytest.mark.thorough
def test_replicates_in_several_processes():
    assert_within(1000, 8000, simulated("yule", 8000, 200), "--bootstrap", 4)


@pytest.mark.thorough
def test_replicates_run_side_by_side_with_no_room_for_their_matrices():
    assert_within(1200, 16_000, simulated("yule", 16_000, 200), "--bootstrap", 3)
    assert json.loads(Path("r.json").read_text())["counts"]["replicates_at_once"] == 2


@pytest.mark.thorough
def test_a_first_run_that_compiles_the_most_in_the_least_memory():
    job = simulated("yule", 9000, 1500), "--refine=spr", "--bootstrap=1", "--support=tbe"
    refusal = ninja("tree", *job, "--memory=345M", code=1).stderr
    least = int(re.search(r"at least (\d+)M", refusal)[1])
    assert_within(least, 9000, *job, environment=first_run())
