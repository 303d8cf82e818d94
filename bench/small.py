"""Start-up, the first run's compiling, and the commands beside the main job.

If NINJA_RELEASE names an earlier checkout, first runs are also timed beside its own.
"""

import os
import sys
import tempfile
from pathlib import Path

from bench.measure import NINJA, Run, median, run, run_ninja
from bench.session import ROOT, Session
from ninja_py.sizes import format_size


def main(session: Session) -> None:
    folder, tiny = session.folder, session.alignment("simulated", 100)
    large = session.alignment("simulated", session.taxa or 100_000)
    tree = f"{large}.true.nwk"

    def compile_all():
        with tempfile.TemporaryDirectory() as cache:
            return run([*NINJA, "compile"], folder, environment={"NUMBA_CACHE_DIR": cache})

    def command(*arguments: object):
        return lambda: run([*NINJA, *arguments], folder)

    for what, once in {
        'python -c "import numba"': lambda: run([sys.executable, "-c", "import numba"], folder),
        "tree, 100 taxa": lambda: run_ninja([tiny], folder),
        "the same as a first run, which compiles": lambda: _first_run(folder, ROOT, tiny),
        "tree, 20,000 taxa in 512M, as a first run": lambda: _first_run(
            folder, ROOT, session.alignment("simulated", 20_000), "--memory", "512M"
        ),
        "compile": compile_all,
        "--help": command("--help"),
        "compare, 100,000 taxa": command("compare", tree, tree),
        "plot to PNG, 100,000 taxa": command("plot", tree, "-o", "plot.png"),
        "cluster, 100,000 taxa": command(
            "cluster", large, "--cutoff", 0.03, "-o", "clusters.tsv", "-q"
        ),
    }.items():
        if session.wants(what):
            measured = median([once() for _ in range(session.repeats)])
            session.record(
                "Small things",
                what=what,
                seconds=measured.seconds,
                memory=format_size(measured.peak_memory),
            )
    if release := os.environ.get("NINJA_RELEASE"):
        for taxa, *options in (100,), (20_000,), (20_000, "--memory", "4G"):
            what = " ".join([f"{taxa:,} taxa", *options])
            if session.wants("beside the release", what):
                arguments = [session.alignment("simulated", taxa), *options]
                _first_runs_beside(Path(release).absolute(), session, what, arguments)


def _first_run(folder: Path, checkout: Path, *arguments: object) -> Run:
    with tempfile.TemporaryDirectory() as cache:
        environment = {"NUMBA_CACHE_DIR": cache, "PYTHONPATH": str(checkout)}
        return run_ninja(list(arguments), folder, environment=environment)


def _first_runs_beside(release: Path, session: Session, what: str, arguments: list) -> None:
    """In turns, so that a busy moment falls on both."""
    runs: dict[Path, list[Run]] = {release: [], ROOT: []}
    texts = set()
    for _ in range(session.repeats):
        for checkout, its_runs in runs.items():
            its_runs.append(
                _first_run(session.folder, checkout, *arguments, "--threads", session.threads)
            )
            texts.add((session.folder / "ninja.nwk").read_text())
    earlier, ours = median(runs[release]), median(runs[ROOT])
    session.record(
        "First runs beside an earlier checkout",
        input=what,
        its_seconds=earlier.seconds,
        seconds=ours.seconds,
        times_quicker=earlier.seconds / ours.seconds,
        same_text=len(texts) == 1,
    )
