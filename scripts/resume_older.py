"""Stop jobs of an older checkout in each phase, and resume them with this one.

Usage: python -m scripts.resume_older CHECKOUT [WORD]   where WORD picks the cases that have it.
Each must end in the text that this checkout gives when it is not stopped.
"""

import os
import signal
import subprocess
import sys
import tempfile
from contextlib import chdir
from pathlib import Path
from typing import NamedTuple

from tests.helpers import ROOT, ninja
from tests.jobs.kills import WORKDIR, prepare, signalled

_TAXA = 1500


class Case(NamedTuple):
    """A job, and where it stops. In the phase "parts" it is planned, and one of its parts stops."""

    phase: str
    arguments: str
    share: float = 0.3


CASES = [
    Case("reading", "a.lower"),
    Case("mirroring", "a.lower --memory 345M", 0),
    Case("distances", "a.fa"),
    Case("row sums", "a.fa"),
    Case("joining", "a.fa"),
    Case("joining", "a.lower"),
    Case("joining", "a.fa --method bionj"),
    Case("refining", "a.fa --refine bnni"),
    Case("replicates", "a.fa --bootstrap 4 --threads 1", 0.5),
    Case("parts", "a.fa --bootstrap 4 --parts 2"),
]


def run_older(checkout: Path, command: list[str], *arguments: object, code: int = 0) -> str:
    done = subprocess.run(
        [*command, *map(str, arguments)],
        env={**os.environ, "PYTHONPATH": str(checkout)},
        capture_output=True,
        text=True,
    )
    assert done.returncode == code, (
        f"the older checkout ended with {done.returncode}\n{done.stderr}"
    )
    return done.stdout


def stop_and_resume(checkout: Path, case: Case, options: list[str]) -> str:
    """The tree that comes of it."""
    job = [*case.arguments.split(), *options, "-o", "t.nwk", "--checkpoint-every", 0]
    if case.phase == "parts":
        unstopped = [sys.executable, "-P", "-m", "ninja_py"]
        parts = dict(map(str.split, run_older(checkout, unstopped, "plan", *job).splitlines()))
        join = next(number for number, stage in parts.items() if stage == "join")
        for number in (1, len(parts)):
            run_older(checkout, unstopped, "part", WORKDIR, number)
        stopped = signalled(signal.SIGTERM, "joining", case.share)
        run_older(checkout, stopped, "part", WORKDIR, join, code=75)
        for number in parts:
            ninja("part", WORKDIR, number)
        ninja("finish", WORKDIR)
    else:
        run_older(
            checkout, signalled(signal.SIGTERM, case.phase, case.share), "tree", *job, code=75
        )
        said = ninja("resume", WORKDIR).stderr
        assert "Resuming from" in said, f"the saved work was not used\n{said}"
    assert not WORKDIR.exists(), f"{os.listdir(WORKDIR)} are left"
    return Path("t.nwk").read_text()


def main(checkout: Path, word: str) -> int:
    if not (checkout / "ninja_py").is_dir():
        sys.exit(f"{checkout} is not a checkout of ninja-py")
    os.environ["PYTHONPATH"] = str(ROOT)
    failures = 0
    with tempfile.TemporaryDirectory() as inputs, chdir(inputs):
        prepare("a.lower", _TAXA)
        for case in (case for case in CASES if word in f"{case.phase} {case.arguments}"):
            expected = ninja("tree", *case.arguments.removesuffix("--parts 2").split()).stdout
            for store in ("zarr", "hdf5"):
                with tempfile.TemporaryDirectory() as folder, chdir(folder):
                    for name in ("a.fa", "a.lower"):
                        Path(name).symlink_to(Path(inputs, name))
                    try:
                        tree = stop_and_resume(checkout, case, ["--store", store])
                        assert tree == expected, "the tree differs"
                        outcome = "identical tree"
                    except AssertionError as failure:
                        failures, outcome = failures + 1, f"FAILED: {failure}"
                print(f"{case.phase}, {case.arguments}, {store}: {outcome}", flush=True)
    return int(failures > 0)


if __name__ == "__main__":
    if len(sys.argv) not in (2, 3):
        sys.exit(__doc__)
    sys.exit(main(Path(sys.argv[1]).absolute(), "".join(sys.argv[2:])))
