"""Real kills, and a fault at each write, sync and rename."""

import os
import random
import subprocess
import sys
from pathlib import Path

import pytest

from ninja_py.formats.matrices.reader import Layout
from tests.helpers import ROOT, as_phylip, noise, program, simulated, thorough, write
from tests.jobs.kills import kill_and_resume, prepare

# CI takes a sample of the calls; NINJA_FAULT_STRIDE=1 takes each, in each of three ways.
STRIDE = os.environ.get("NINJA_FAULT_STRIDE", "16")


@pytest.mark.parametrize(
    ("source", "store"),
    [("a.fa", "zarr"), thorough("a.fa", "hdf5"), thorough("a.lower", "zarr"), ("a.lower", "hdf5")],
)
def test_sigkill_in_each_phase_ends_in_the_identical_tree(source, store):
    kills = kill_and_resume(source, store, prepare(source, 4000), random.Random(source + store))
    assert kills.total() >= 2


@pytest.mark.skipif(sys.platform != "linux", reason="needs LD_PRELOAD")
@pytest.mark.parametrize(
    "arguments",
    [
        ["t.nwk", "tree", source, "--store", store]
        for source in ("a.fa", "lower.phy")
        for store in ("zarr", "hdf5")
    ]
    + [["t.nwk", "tree", "rounded.phy", "--store", "zarr"], ["d.phy", "dist", "lower.phy"]],
    ids=" ".join,
)
def test_a_fault_at_any_write_sync_or_rename_ends_in_the_identical_result(arguments):
    simulated("yule", 12, 100)
    write("lower.phy", as_phylip(noise(12), columns=Layout.LOWER.columns))
    rounded = noise(12)
    rounded[5, 2] += 9e-7
    write("rounded.phy", as_phylip(rounded))
    library = Path("faults.so").absolute()
    subprocess.run(
        [program("cc"), "-shared", "-fPIC", ROOT / "tests/faults.c", "-o", library, "-ldl"],
        check=True,
    )
    stride = STRIDE if arguments[1] == "tree" else "1"
    done = subprocess.run(
        [sys.executable, "-m", "tests.jobs.fault_injection", stride, *arguments],
        env={**os.environ, "LD_PRELOAD": str(library), "PYTHONPATH": str(ROOT)},
        capture_output=True,
        text=True,
    )
    assert done.returncode == 0, done.stderr
    print(f"{done.stdout.strip()} faults")
    assert int(done.stdout) >= 3
