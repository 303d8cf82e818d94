"""Running one whole process, and what it took.

This module imports nothing heavy: a child's peak memory is never reported below its parent's.
"""

import json
import os
import re
import shutil
import signal
import statistics
import subprocess
import sys
import tempfile
import threading
import time
from contextlib import suppress
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any

NINJA = [sys.executable, "-m", "ninja_py"]
# Enough for a tree; a matrix is not wanted.
_MOST_OUTPUT_KEPT = 4_000_000


class Failed(Exception):
    pass


@dataclass
class Run:
    seconds: float
    peak_memory: int
    peak_disk: int = 0
    # It was ended at its time limit, so it would have taken more than `seconds`.
    was_stopped: bool = False
    stdout: str = ""
    # Through system calls, as last seen while it ran.
    bytes_read: int = 0
    bytes_written: int = 0
    report: dict[str, Any] = field(default_factory=dict)
    # Each new content of the job's status file.
    statuses: list[dict[str, Any]] = field(default_factory=list)
    tree_length: float | None = None
    cpu_seconds: float = 0
    # As last seen while it ran.
    busiest_thread_seconds: float = 0


def evict(path: Path) -> None:
    """Take a file, or all files below a folder, out of the page cache."""
    for file in (path, *path.rglob("*")):
        with suppress(OSError), open(file, "rb") as opened:
            os.posix_fadvise(opened.fileno(), 0, 0, os.POSIX_FADV_DONTNEED)


def run(
    command: list[Any], folder: Path, limit: float | None = None, cold: tuple[Path, ...] = (),
    environment: dict[str, str] | None = None, status: Path | None = None,
) -> Run:  # fmt: skip
    """Run in `folder`, for at most `limit` seconds, keeping the `cold` paths out of the cache."""
    free_before = least_free = shutil.disk_usage(folder).free
    ended, stopped = threading.Event(), threading.Event()

    moved, statuses, busiest = (0, 0), [], 0.0

    def watch() -> None:
        nonlocal least_free, moved, busiest
        while not ended.wait(0.25):
            moved = _bytes_moved(process.pid) or moved
            busiest = max([busiest, *_seconds_of_threads(process.pid)])
            least_free = min(least_free, shutil.disk_usage(folder).free)
            for path in cold:
                with suppress(OSError):
                    evict(path)
            with suppress(OSError):
                if status and (said := json.loads(status.read_text())) not in statuses[-1:]:
                    statuses.append(said)
            if limit and time.monotonic() - began > limit:
                stopped.set()
                os.kill(process.pid, signal.SIGKILL)
                return

    for path in cold:
        evict(path)
    with tempfile.TemporaryFile("w+") as stdout, tempfile.TemporaryFile("w+") as stderr:
        began = time.monotonic()
        process = subprocess.Popen(
            list(map(str, command)), cwd=folder, stdout=stdout, stderr=stderr,
            env={**os.environ, **(environment or {})},
        )  # fmt: skip
        watcher = threading.Thread(target=watch)
        watcher.start()
        try:
            _, exit_status, usage = os.wait4(process.pid, 0)
            seconds = time.monotonic() - began
        finally:
            # Else a Ctrl-C would wait for the watcher for ever.
            ended.set()
            watcher.join()
        process.returncode = os.waitstatus_to_exitcode(exit_status)
        stdout.seek(0)
        stderr.seek(0)
        if process.returncode and not stopped.is_set():
            raise Failed(f"{command[0]} exited with {process.returncode}: {stderr.read()[-300:]}")
        peak_disk = free_before - least_free
        return Run(
            seconds,
            1024 * usage.ru_maxrss,
            peak_disk,
            stopped.is_set(),
            stdout.read(_MOST_OUTPUT_KEPT),
            *moved,
            statuses=statuses,
            cpu_seconds=usage.ru_utime + usage.ru_stime,
            busiest_thread_seconds=busiest,
        )


def _bytes_moved(process: int) -> tuple[int, int] | None:
    with suppress(OSError):
        counts = dict(
            line.split(": ") for line in Path(f"/proc/{process}/io").read_text().splitlines()
        )
        return int(counts["rchar"]), int(counts["wchar"])
    return None


def _seconds_of_threads(process: int) -> list[float]:
    seconds = []
    with suppress(OSError):
        for thread in Path(f"/proc/{process}/task").iterdir():
            user, system = (thread / "stat").read_text().rpartition(")")[2].split()[11:13]
            seconds.append((int(user) + int(system)) / os.sysconf("SC_CLK_TCK"))
    return seconds


def run_ninja(arguments: list[Any], folder: Path, **settings: Any) -> Run:
    """`ninja-py tree`, with its report."""
    report = folder / "report.json"
    output = ["-o", folder / "ninja.nwk", "--report", report, "--quiet"]
    measured = run([*NINJA, "tree", *arguments, *output], folder, **settings)
    if measured.was_stopped:
        shutil.rmtree(folder / "ninja.nwk.ninja-work", ignore_errors=True)
    else:
        measured.report = json.loads(report.read_text())
        # Only a job with a report reads its input again for that.
        measured.seconds -= measured.report.get("checksum_seconds", 0)
    return measured


def median(runs: list[Run]) -> Run:
    """The run of median time, with the highest peak memory of them all."""
    seconds = statistics.median_high(run.seconds for run in runs)
    middle = next(run for run in runs if run.seconds == seconds)
    middle.peak_memory = max(run.peak_memory for run in runs)
    return middle


def joining_seconds(measured: Run) -> float:
    """From a matrix in memory to the join table."""
    return sum(measured.report["seconds"][phase] for phase in ("row sums", "joining"))


def branch_lengths(newick: str) -> list[float]:
    return [float(length) for length in re.findall(r":\s*([-+.\de]+)\s*(?=[,);])", newick, re.I)]
