"""Bootstrap helpers: processes for the command, threads inside a threaded program."""

import json
import os
import pty
import subprocess
import sys
import threading
from concurrent.futures import ThreadPoolExecutor
from contextlib import suppress
from pathlib import Path

import pytest

import ninja_py
from ninja_py.sizes import MIB
from tests.helpers import COMMAND, leftovers, newick_of, simulated

# Each helper takes 100M of its own, and all share 200M with their parent.
MEASURING = """
import multiprocessing, pathlib, time
from ninja_py.jobs import limits, workers, workdir, workspace
from ninja_py.monitor import Monitor
shared, kept, ready = b"s" * (200 << 20), [], multiprocessing.Semaphore(0)
def work(task, monitor):
    kept.append(b"k" * (100 << 20))
    ready.release()
    time.sleep(300)
folder, monitor = workdir.Workdir(pathlib.Path("w")), Monitor()
folder.open()
alone = limits.memory_with([])
with workers.helping(work, [[1], [2]], workspace.Workspace(folder, monitor)), monitor.phase("p"):
    assert ready.acquire(timeout=100) and ready.acquire(timeout=100)
    assert monitor.counts["helper_processes"] == 2
    while monitor.counts[workers.PEAK_WITH_HELPERS] < alone + (190 << 20):
        monitor.update(0)
        time.sleep(0.02)
print(monitor.counts[workers.PEAK_WITH_HELPERS] - alone)
"""


@pytest.mark.skipif(sys.platform != "linux", reason="needs Linux's account of shared pages")
def test_the_peak_counts_each_helper_and_shared_pages_once():
    printed = subprocess.check_output([sys.executable, "-c", MEASURING], timeout=120)
    assert 190 * MIB < int(printed) < 300 * MIB


def test_the_command_s_helpers_are_processes_despite_bars_heartbeat_and_zarr():
    source = simulated("yule", 60, 100)
    command = [*COMMAND, "tree", source, "-o", "t.nwk", "--bootstrap", "6", "--threads", "2"]
    command += ["--store", "zarr", "--report", "r.json"]
    ours, theirs = pty.openpty()
    with subprocess.Popen(command, stderr=theirs, env={**os.environ, "TERM": "xterm"}) as process:
        os.close(theirs)
        shown = b""
        with open(ours, "rb", buffering=0) as terminal, suppress(OSError):
            while more := terminal.read(1 << 16):
                shown += more
    assert process.returncode == 0
    assert "replicates" in shown.decode()
    report = json.loads(Path("r.json").read_text())
    assert report["counts"]["helper_processes"] == 1
    assert report["peak_memory"] >= report["counts"]["peak_memory_with_helpers"] > 50 * MIB
    assert Path("t.nwk").read_text() == newick_of(source, bootstrap=6, threads=1)


def test_calls_with_bootstraps_at_once_from_threads_fork_nothing():
    source, seeds = simulated("yule", 120, 200), [1, 1, 2, 3]
    together, forks = threading.Barrier(len(seeds)), []
    os.register_at_fork(before=lambda: forks.append(1))

    def build(seed):
        def meet(progress):
            if progress.phase == "replicates" and not met:
                met.append(together.wait(timeout=200))

        met = []
        return ninja_py.build_tree(
            source, bootstrap=8, seed=seed, threads=2, progress=meet
        ).newick()

    with ThreadPoolExecutor(len(seeds)) as pool:
        built = list(pool.map(build, seeds))
    assert not forks
    assert built == [newick_of(source, bootstrap=8, seed=seed, threads=1) for seed in seeds]
    assert leftovers() == ["a.fa", "true.nwk"]
