"""The way from a large input to a report: clusters, neighbours, a spanning tree and edits."""

import subprocess
import sys
from pathlib import Path

import numpy as np

from bench.calls import simulated_calls
from bench.measure import NINJA, Run, median, run
from bench.session import ROOT, Session
from ninja_py.sizes import format_size

_LOCI, _NEW_SAMPLES = 1748, 30
_JOBS = {
    "one cutoff": "cluster --cutoff 7",
    "three cutoffs": "cluster --cutoff 4,7,14",
    "with diameters": "cluster --cutoff 4,7,14 --summary summary.tsv",
    "neighbours of 30": "nearest --of " + ",".join(f"s{k}" for k in range(_NEW_SAMPLES)),
    "spanning tree": "tree --method mst",
}
_EDITS = {
    "outgroup, drop half, collapse": "--root t1 --drop half.txt --collapse-support 50",
    "midpoint, collapse": "--root midpoint --collapse-support 50",
    "around one tip": "--around t1 --tips 500",
}


def main(session: Session) -> None:
    if any(map(session.wants, _JOBS)):
        profiles(session)
    if any(session.wants("edit", what) for what in _EDITS):
        edits(session)


def profiles(session: Session) -> None:
    """In turns, so that a busy moment falls on all."""

    def once(what: str, table: Path) -> Run:
        options = ["--memory", "4G", "--threads", session.threads, "-o", "result.txt", "-q"]
        return run([*NINJA, *_JOBS[what].split(), table, *options], session.folder)

    table = simulated_calls(session, "profiles", session.taxa or 100_000, _LOCI)
    runs: dict[str, list[Run]] = {what: [] for what in _JOBS if session.wants(what)}
    for what in runs:
        once(what, simulated_calls(session, "profiles", 300, _LOCI))
    for _ in range(session.repeats):
        for what, its_runs in runs.items():
            its_runs.append(once(what, table))
    for what, its_runs in runs.items():
        _record(session, f"{table.name} in 4G", what, median(its_runs))


def edits(session: Session) -> None:
    tips = session.taxa or 1_000_000
    tree = session.folder / f"supported-{tips}.nwk"
    if not tree.exists():
        # By another process, so that its memory is not counted as a run's.
        subprocess.run([sys.executable, "-m", __name__, str(tips), tree], check=True, cwd=ROOT)
    (session.folder / "half.txt").write_text("".join(f"t{k}\n" for k in range(1, tips, 2)))
    for what, options in _EDITS.items():
        if session.wants("edit", what):
            command = [*NINJA, "edit", tree, *options.split(), "-o", "edited.nwk"]
            runs = [run(command, session.folder) for _ in range(session.repeats)]
            _record(session, f"edit, {tips:,} tips", what, median(runs))


def _record(session: Session, table: str, what: str, measured: Run) -> None:
    memory = format_size(measured.peak_memory)
    session.record(table, what=what, seconds=measured.seconds, memory=memory)


def _write_tree(tips: int, path: Path) -> None:
    from dataclasses import replace

    from ninja_py.formats.trees.newick import format_tree
    from ninja_py.trees.simulate import random_tree

    tree = random_tree("yule", tips, 300, random := np.random.default_rng(1))
    supports = random.integers(101, size=len(tree.parents)).astype(float)
    supports[:tips] = supports[-1] = np.nan
    path.write_text(format_tree(replace(tree, supports=supports)))


if __name__ == "__main__":
    _write_tree(int(sys.argv[1]), Path(sys.argv[2]))
