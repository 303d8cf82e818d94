"""Large runs within a memory budget, with their files kept out of the page cache."""

import mmap
import os
import shutil
import time
from pathlib import Path

from bench.large_inputs import genomes
from bench.measure import NINJA, Run, evict, median, run, run_ninja
from bench.session import Session
from ninja_py.sizes import MIB, format_size

# The input, its taxa, the budget, and whether its matrix is stored first.
_CASES = (
    ("simulated", 100_000, "4G", False),
    ("sarscov2", 100_000, "4G", False),
    ("simulated", 100_000, "4G", True),
    ("simulated", 250_000, "4G", False),
    ("simulated", 100_000, "1G", False),
    ("genomes", 64_000, "4G", False),
)


def main(session: Session) -> None:
    for name, taxa, memory, is_stored in _CASES:
        label = f"{name}{' stored' * is_stored}"
        if session.wants(label, str(taxa), memory) and session.has(name):
            taxa = session.taxa or taxa
            if is_stored:
                measured = _from_a_store(session, name, taxa, memory)
            elif name == "genomes":
                with genomes(session, taxa) as source:
                    measured = _cold(session, source, memory)
            else:
                measured = _cold(session, session.alignment(name, taxa), memory, "--audit", 3)
            _record(session, label, memory, measured)
            if (label, memory) == ("simulated", "4G") and taxa == 100_000:
                _growth(session, measured)


def _cold(session: Session, source: Path, memory: str, *options: object) -> Run:
    arguments = [source, "--memory", memory, "--threads", session.threads, *options]
    measured = run_ninja(
        arguments, session.folder, cold=(source, session.folder / "ninja.nwk.ninja-work")
    )
    measured.seconds -= measured.report["seconds"].get("auditing", 0)
    return measured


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


def _from_a_store(session: Session, name: str, taxa: int, memory: str) -> Run:
    fitting = int((0.85 * shutil.disk_usage(session.folder).free / 4) ** 0.5) // 1000 * 1000
    if fitting < taxa:
        print(f"the disk holds a matrix of only {fitting:,} taxa")
    store, alignment = session.folder / "stored.zarr", session.alignment(name, min(taxa, fitting))
    try:
        run([*NINJA, "dist", alignment, "-o", store, "--memory", memory, "--quiet"], session.folder)
        before = _seconds_to_read(store)
        measured = _cold(session, store, memory, "--audit", 3)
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
