"""Large runs within a memory budget, with their files kept out of the page cache."""

import itertools
import mmap
import os
import shutil
import time
from pathlib import Path
from typing import NamedTuple

from bench.large_inputs import genomes
from bench.measure import NINJA, Run, evict, median, run, run_ninja
from bench.session import Session
from ninja_py.sizes import MIB, format_size


class _Case(NamedTuple):
    name: str
    taxa: int
    memory: str = "4G"
    disk: str = "auto"
    # Each takes about as long as a pass over the matrix.
    audited_joins: int = 3
    # Its matrix is stored first.
    is_stored: bool = False


_CASES = (
    _Case("simulated", 100_000),
    _Case("sarscov2", 100_000),
    _Case("simulated", 100_000, is_stored=True),
    _Case("simulated", 250_000),
    _Case("simulated", 100_000, "1G"),
    _Case("genomes", 64_000, audited_joins=0),
    # As short of disk as the million are.
    _Case("simulated", 500_000, disk="10G", audited_joins=1),
    _Case("simulated", 1_000_000, disk="40G", audited_joins=0),
)
# The shares of the joins at which the time left is noted.
_CHECKED_AT = (0.1, 0.5, 0.8)


def main(session: Session) -> None:
    for case in _CASES:
        label = f"{case.name}{' stored' * case.is_stored}"
        if session.wants(label, f"{case.taxa:,}", case.memory) and session.has(case.name):
            taxa = session.taxa or case.taxa
            options = "--disk", case.disk, "--audit", case.audited_joins
            if case.is_stored:
                measured = _from_a_store(session, case.name, taxa, case.memory, *options)
            elif case.name == "genomes":
                with genomes(session, taxa) as source:
                    measured = _cold(session, source, case.memory, *options)
            else:
                measured = _cold(session, session.alignment(case.name, taxa), case.memory, *options)
            _record(session, label, case.memory, measured)
            if case == _CASES[0]:
                _growth(session, measured)


def _cold(session: Session, source: Path, memory: str, *options: object) -> Run:
    arguments = [source, "--memory", memory, "--threads", session.threads, *options]
    work = session.folder / "ninja.nwk.ninja-work"
    measured = run_ninja(
        arguments, session.folder, cold=(source, work), status=work / "ninja-status.json"
    )
    measured.seconds -= measured.report["seconds"].get("auditing", 0)
    return measured


def _time_left(statuses: list[dict]) -> str:
    """What the job said was left of the joining, over what truly was."""
    joining, left = [], 0.0
    for status, following in reversed(list(itertools.pairwise(statuses))):
        if status["phase"] == "joining":
            left += following["time"] - status["time"]
            joining.append((status["done"] / max(status["total"], 1), status["seconds_left"], left))
    nearest = (min(joining, key=lambda each: abs(each[0] - share)) for share in _CHECKED_AT)
    return ", ".join(f"{said / true:.2f}" for _, said, true in nearest if said) if joining else "-"


def _record(session: Session, label: str, memory: str, measured: Run) -> None:
    report = measured.report
    saving = sum(spent for phase, spent in report["seconds"].items() if "checkpoints" in phase)
    session.record(
        "At scale",
        input=label,
        taxa=f"{report['taxa']:,}",
        budget=memory,
        rows=report["rows"],
        seconds=measured.seconds,
        checkpoints=f"{saving / measured.seconds:.1%}",
        memory=format_size(measured.peak_memory),
        disk=format_size(measured.peak_disk),
        read=format_size(report["bytes_read"]),
        written=format_size(report["bytes_written"]),
        time_left_said_over_true=_time_left(measured.statuses),
        joins_audited=report["counts"].get("joins_audited", 0),
        audit_seconds=report["seconds"].get("auditing", 0.0),
    )


def _growth(session: Session, largest: Run) -> None:
    def timed(taxa: int, memory: str, *options: object) -> float:
        source = session.alignment("simulated", taxa)
        return median(
            [_cold(session, source, memory, *options) for _ in range(session.repeats)]
        ).seconds

    small, in_memory = timed(20_000, "4G"), timed(20_000, "4G", "--leaf-rows", "stored")
    for what, seconds, against in (
        ("100,000 taxa against 25,000, in 4G", largest.seconds, timed(25_000, "4G")),
        ("100,000 taxa against 20,000, in 4G", largest.seconds, small),
        ("20,000 taxa in 512M against in memory", timed(20_000, "512M"), in_memory),
        ("the same, with --store zarr", timed(20_000, "512M", "--store", "zarr"), in_memory),
    ):
        _record_ratio(session, what, seconds, against)


def _record_ratio(session: Session, what: str, seconds: float, against: float) -> None:
    session.record(
        "Ratios", what=what, seconds=seconds, against=against, ratio=f"{seconds / against:.2f}x"
    )


def _from_a_store(session: Session, name: str, taxa: int, memory: str, *options: object) -> Run:
    fitting = int((0.85 * shutil.disk_usage(session.folder).free / 4) ** 0.5) // 1000 * 1000
    if fitting < taxa:
        print(f"the disk holds a matrix of only {fitting:,} taxa")
    store, alignment = session.folder / "stored.zarr", session.alignment(name, min(taxa, fitting))
    try:
        run([*NINJA, "dist", alignment, "-o", store, "--memory", memory, "--quiet"], session.folder)
        before = _seconds_to_read(store)
        measured = _cold(session, store, memory, *options)
        once = (before + _seconds_to_read(store)) / 2
    finally:
        shutil.rmtree(store, ignore_errors=True)
    _record_ratio(
        session, "a stored matrix against reading it three times", measured.seconds, 3 * once
    )
    return measured


def _seconds_to_read(store: Path) -> float:
    """Straight through and past the page cache, which is the quickest that the disk goes."""
    evict(store)
    buffer, began = mmap.mmap(-1, 8 * MIB), time.monotonic()
    for path in sorted((store / "distances").glob("c*")):
        with open(os.open(path, os.O_RDONLY | os.O_DIRECT), "rb", buffering=0) as file:
            while file.readinto(buffer) == len(buffer):
                pass
    return time.monotonic() - began
