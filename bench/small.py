"""Start-up, the first run's compiling, and the commands beside the main job."""

import sys
import tempfile

from bench.measure import NINJA, median, run, run_ninja
from bench.session import Session
from ninja_py.sizes import format_size


def main(session: Session) -> None:
    folder, tiny = session.folder, session.alignment("simulated", 100)
    large = session.alignment("simulated", session.taxa or 100_000)
    tree = f"{large}.true.nwk"

    def first_run(*arguments: object):
        with tempfile.TemporaryDirectory() as cache:
            return run_ninja(list(arguments), folder, environment={"NUMBA_CACHE_DIR": cache})

    def command(*arguments: object):
        return lambda: run([*NINJA, *arguments], folder)

    for what, once in {
        'python -c "import numba"': lambda: run([sys.executable, "-c", "import numba"], folder),
        "tree, 100 taxa": lambda: run_ninja([tiny], folder),
        "the same as a first run, which compiles": lambda: first_run(tiny),
        "tree, 20,000 taxa in 512M, as a first run": lambda: first_run(
            session.alignment("simulated", 20_000), "--memory", "512M"
        ),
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
