"""Killing real jobs at random moments of chosen phases."""

import json
import signal
import subprocess
import sys
import time
from collections import Counter
from pathlib import Path

from tests.helpers import COMMAND, ROOT, newick_of, simulated

WORKDIR = Path("t.nwk.ninja-work")
PHASES = {
    "a.fa": ["distances", "row sums", "joining"],
    "a.lower": ["reading", "mirroring", "row sums", "joining"],
}


def prepare(source, taxa):
    """Write the input here, and return the tree that it must give."""
    simulated("yule", taxa, 1000)
    if source == "a.lower":
        paths = [Path(name).absolute() for name in ("a.fa", source)]
        subprocess.run(
            [sys.executable, "-m", "bench.peer_matrix", paths[0], "lower", paths[1]],
            check=True,
            cwd=ROOT,
        )
    return newick_of("a.fa")


def start(*arguments):
    return subprocess.Popen([*COMMAND, *map(str, arguments)], stderr=subprocess.PIPE, text=True)


def phase_of(process):
    try:
        status = json.loads((WORKDIR / "ninja-status.json").read_text())
    except OSError:
        return None
    return status["phase"] if status["pid"] == process.pid else None


def wait_for(process, condition):
    """False if the process ends first."""
    deadline = time.monotonic() + 200
    while not condition():
        if process.poll() is not None:
            return False
        assert time.monotonic() < deadline
        time.sleep(0.002)
    return True


def kill_and_resume(source, store, expected, random, kills_a_phase=1):
    """Run one job to its end through many kills; return how many fell in each phase."""
    arguments = ["tree", source, "-o", "t.nwk", "--store", store, "--checkpoint-every", 0.02]
    arguments += ["--memory", "345M", "--report", "r.json"]
    phases, kills = PHASES[source], Counter()
    for first in range(len(phases)):
        for _ in range(kills_a_phase):
            with start(*arguments, "--threads", random.randint(1, 3)) as process:
                if wait_for(
                    process, lambda p=process, wanted=phases[first:]: phase_of(p) in wanted
                ):
                    time.sleep(random.uniform(0, 0.5 if phases[first] == "joining" else 0.15))
                    process.kill()
                messages = process.stderr.read()
            assert process.returncode in (0, -signal.SIGKILL), messages
            kills[phase_of(process) or "finishing"] += process.returncode != 0
            assert not Path("t.nwk").exists() or Path("t.nwk").read_text() == expected
    with start(*arguments) as process:
        messages = process.stderr.read()
    assert process.returncode == 0, messages
    assert Path("t.nwk").read_text() == expected
    assert not WORKDIR.exists()
    Path("t.nwk").unlink()
    return kills
