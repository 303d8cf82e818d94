"""Whether the planner keeps or computes rows where that is the quicker, on a grid; cold files."""

import itertools
import re
from pathlib import Path

from bench.measure import NINJA, Run, median, run, run_ninja
from bench.session import Session

# The input, its taxa and its columns.
_INPUTS = (
    ("simulated", 8000, 300),
    ("simulated", 8000, 5000),
    ("simulated", 15_000, 1000),
    ("simulated", 15_000, 5000),
    ("simulated", 30_000, 300),
    ("simulated", 30_000, 1000),
    ("flu-h3", 25_982, 1824),
    ("pdz", 25_000, 82),
)
_BUDGETS = ("512M", "1G", "4G")
_WAYS = ("computed", "stored")


def main(session: Session) -> None:
    for (name, taxa, columns), memory in itertools.product(_INPUTS, _BUDGETS):
        label = f"{name}, {taxa} x {columns}"
        if session.has(name) and session.wants(label, memory):
            _compare(session, label, session.alignment(name, taxa, columns), memory)


def _compare(session: Session, label: str, source: Path, memory: str) -> None:
    arguments = [source, "--memory", memory, "--threads", session.threads]
    # This also compiles what the input needs.
    plan = run([*NINJA, "tree", *arguments, "--dry-run"], session.folder).stdout
    chosen = "computed" if re.search(r"^Rows: +computed", plan, re.M) else "stored"
    cold = source, session.folder / "ninja.nwk.ninja-work"
    runs: dict[str, list[Run]] = {way: [] for way in _WAYS}
    for way in _WAYS * session.repeats:
        runs[way].append(run_ninja([*arguments, "--leaf-rows", way], session.folder, cold=cold))
    seconds = {way: median(runs[way]).seconds for way in _WAYS}
    session.record(
        "The planner's choice: seconds of each way",
        input=label,
        budget=memory,
        **seconds,
        stored_in=runs["stored"][0].report["rows"],
        chosen=chosen,
        over_the_best=f"{seconds[chosen] / min(seconds.values()) - 1:.0%}",
    )
