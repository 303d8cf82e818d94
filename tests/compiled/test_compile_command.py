"""`ninja-py compile`, and the jobs that come after it."""

import platform
import signal
import subprocess
import time
from pathlib import Path

import psutil
import pytest

from ninja_py.compiled.processors import LEVELS, host
from tests.helpers import COMMAND, first_run, ninja, shared, simulated, write

COMPILING = "Compiling for this machine"


@pytest.mark.parametrize("folder", ["a-file/cache", "relative"])
def test_a_named_folder_that_cannot_serve_is_refused(folder):
    write("a-file", "")
    named = folder if folder == "relative" else str(Path(folder).absolute())
    variables = {"NUMBA_CACHE_DIR": named, "XDG_CACHE_HOME": str(Path("home").absolute())}
    said = ninja("compile", code=1, environment=variables).stderr
    assert f"cannot be kept in {named}; set NUMBA_CACHE_DIR" in said


def test_a_signal_ends_the_workers_and_leaves_no_scratch(monkeypatch):
    Path("scratch").mkdir()
    for name, value in {**first_run(), "TMPDIR": str(Path("scratch").absolute())}.items():
        monkeypatch.setenv(name, value)
    with subprocess.Popen([*COMMAND, "compile", "-q"], stderr=subprocess.DEVNULL) as command:
        while command.poll() is None and not any(Path("scratch").glob("*/0")):
            time.sleep(0.05)
        workers = psutil.Process(command.pid).children()
        command.send_signal(signal.SIGTERM)
    assert command.returncode == 75
    assert workers and not any(worker.is_running() for worker in workers)
    assert not any(Path("scratch").iterdir())


def test_after_it_a_job_compiles_nothing():
    """In the suite's own cache, where the other tests want most of these kernels too."""
    assert "The compiled code is in" in ninja("compile").stderr
    done = ninja("tree", simulated("yule", 4500, 200), "--refine", "bnni")
    assert COMPILING not in done.stderr


@pytest.mark.thorough
def test_from_an_empty_cache_it_serves_real_jobs():
    ninja("compile", environment=first_run())
    genes = simulated("yule", 12_000, 300)
    for job in (
        ["tree", genes, "--refine", "spr"],
        ["tree", genes, "--memory", "400M"],
        ["tree", shared("real/flu-h3.fa.gz")],
        ["tree", shared("real/lactamase.fa.gz")],
        ["tree", shared("profiles/listeria-cgmlst.tsv.xz"), "--bootstrap", 2],
        ["tree", shared("genotypes/1kg-chrMT.vcf.gz")],
        ["cluster", genes, "--cutoff", 0.02],
        ["dist", genes, "-o", "m.zarr"],
        ["tree", "m.zarr"],
        ["tree", shared("profiles/listeria-reportree-hamming.tsv.xz")],
    ):
        assert COMPILING not in ninja(*job, environment=first_run()).stderr, job


@pytest.mark.thorough
@pytest.mark.skipif(platform.machine() != "x86_64", reason="names x86 processors")
def test_portable_code_serves_each_level_that_this_machine_can_run():
    ninja("compile", "--portable", environment=first_run(), timeout=1800)
    genes, trees = simulated("yule", 5000, 300), set()
    for level in filter(host().can_run, LEVELS.values()):
        processor = {"NUMBA_CPU_NAME": "x86-64", "NUMBA_CPU_FEATURES": f"{level.features},+cmov"}
        done = ninja("tree", genes, environment={**first_run(), **processor})
        assert COMPILING not in done.stderr
        trees.add(done.stdout)
    assert len(trees) == 1
