"""What keeps a job from using many cores, as far as a machine with few can show it.

No job is quicker than its busiest thread, or than the time for which the interpreter lock is held.
So one over the larger of those shares bounds what any number of cores can gain. The lock is sampled
by py-spy, if that is installed. With more threads than cores its share is too high, since a thread
may hold it while it waits for a core.
"""

import re
import shutil
from contextlib import nullcontext
from pathlib import Path

from bench.calls import simulated_calls
from bench.measure import NINJA, Run, median, run, run_ninja
from bench.session import Session

_MANY_THREADS = 16
_SAMPLES_A_SECOND = 100
# No further turn is taken once so much time is spent on a case.
_SECONDS_TO_REPEAT = 30
# The case, its taxa, and options.
_CASES = (
    ("simulated", 100_000, ()),
    ("flu-h3", 25_982, ()),
    ("profiles", 10_000, ()),
    ("genotypes", 10_000, ()),
    ("text matrix", 20_000, ()),
    ("refined", 20_000, ("--refine", "spr")),
)
_SITES = {"profiles": 1748, "genotypes": 50_000}


def main(session: Session) -> None:
    for name, taxa, options in _CASES:
        if session.wants(name) and session.has(name):
            taxa = session.taxa or taxa
            path = _input(session, name, taxa)
            is_matrix = name == "text matrix"
            with session.matrix(path, "lower") if is_matrix else nullcontext(path) as source:
                _measure(session, f"{name}, {taxa:,}", [source, "--memory", "4G", *options])


def _input(session: Session, name: str, taxa: int) -> Path:
    if name in _SITES:
        return simulated_calls(session, name, taxa, _SITES[name])
    return session.alignment(name if name == "flu-h3" else "simulated", taxa)


def _measure(session: Session, label: str, arguments: list) -> None:
    runs: dict[int, list[Run]] = {_MANY_THREADS: [], 1: [], 2: []}
    texts, spent = set(), 0.0
    # It may compile, and does not count.
    run_ninja([*arguments, "--threads", _MANY_THREADS], session.folder)
    while len(runs[1]) < session.repeats and spent < _SECONDS_TO_REPEAT:
        for threads, its_runs in runs.items():
            its_runs.append(run_ninja([*arguments, "--threads", threads], session.folder))
            texts.add((session.folder / "ninja.nwk").read_text())
            spent += its_runs[-1].seconds
    many, one, two = map(median, runs.values())
    locked = _seconds_locked(session, arguments) if shutil.which("py-spy") else None
    session.record(
        f"With {_MANY_THREADS} threads",
        input=label,
        runs=len(runs[1]),
        threads_planned=many.report["threads"],
        cpu_seconds=many.cpu_seconds,
        busiest_thread=f"{many.busiest_thread_seconds / many.cpu_seconds:.0%}",
        interpreter_lock="-" if locked is None else f"{locked / many.cpu_seconds:.0%}",
        cpu_time_over_one_thread=f"{many.cpu_seconds / one.cpu_seconds:.2f}x",
        two_threads_over_one=f"{one.seconds / two.seconds:.2f}x",
        same_text=len(texts) == 1,
    )


def _seconds_locked(session: Session, arguments: list) -> float:
    stacks = session.folder / "stacks.txt"
    spy = ["py-spy", "record", "--gil", "--nonblocking", "--rate", _SAMPLES_A_SECOND]
    job = [*NINJA, "tree", *arguments, "--threads", _MANY_THREADS, "-o", "ninja.nwk", "--quiet"]
    run([*spy, "--format", "raw", "-o", stacks, "--", *job], session.folder)
    # A frame that changed while it was read may have any bytes for its name.
    samples = sum(map(int, re.findall(rb" (\d+)$", stacks.read_bytes(), re.M)))
    return samples / _SAMPLES_A_SECOND
