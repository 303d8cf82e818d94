"""What `--report` tells of a finished job: what it read and chose, and what that took."""

import hashlib
import json
import os
import time
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from pathlib import Path
from typing import Any

import psutil

from ninja_py.jobs.machine.limits import peak_memory
from ninja_py.jobs.outputs.paths import files_read
from ninja_py.jobs.outputs.writing import write_text
from ninja_py.jobs.request import Request
from ninja_py.jobs.workers import PEAK_WITH_HELPERS
from ninja_py.monitor import Monitor
from ninja_py.version import __version__


@contextmanager
def reporting(request: Request, monitor: Monitor) -> Iterator[None]:
    """Around a job. If it succeeds, its report is written where the request says."""
    if not request.report:
        yield
        return
    of_pipes: dict[str, str] = {}
    monitor.checksums_of_pipes = of_pipes
    stamps = {path: _stamp(path) for path in files_read(request)}
    yield
    figures, began = report(request, monitor), time.monotonic()
    # Only now, since a refusal should be quick, and a job should not wait for this.
    figures["sha256"] = {
        str(path): of_pipes.get(os.path.abspath(path)) or _checksum(path, stamp)
        for path, stamp in stamps.items()
    }
    figures["checksum_seconds"] = round(time.monotonic() - began, 4)
    write_text(json.dumps(figures, indent=2) + "\n", request.report)


def report(request: Request, monitor: Monitor) -> dict[str, Any]:
    process = psutil.Process()
    moved = {}
    # Not every system counts these.
    with suppress(AttributeError, OSError, psutil.Error):
        counters = process.io_counters()
        moved = {
            "bytes_read": counters.read_chars,
            "bytes_written": counters.write_chars,
            "bytes_read_from_disk": counters.read_bytes,
        }
    record = request.as_record()
    record["options"].update({name: monitor.findings.get(name) for name in ("model", "format")})
    return {
        "version": __version__,
        **record,
        **monitor.choices,
        **monitor.findings,
        "warnings": monitor.warnings,
        "taxa_left_out": monitor.left_out,
        "seconds": {phase: round(spent, 4) for phase, spent in monitor.seconds.items()},
        "total_seconds": round(time.monotonic() - monitor.began, 4),
        "peak_memory": max(peak_memory(), monitor.counts[PEAK_WITH_HELPERS]),
        **moved,
        "counts": dict(monitor.counts),
    }


def _stamp(path: Path) -> tuple[int, int, int] | None:
    """While this is the same, so is a file's content."""
    with suppress(OSError, ValueError):
        status = path.stat()
        return status.st_ino, status.st_size, status.st_mtime_ns
    return None


def _checksum(path: Path, stamp: tuple[int, int, int] | None) -> str | None:
    """As sha256sum gives it; for a folder, of sha256sum's lines. None if it has since changed."""
    if path.is_dir():
        files = sorted(str(file.relative_to(path)) for file in path.rglob("*") if file.is_file())
        lines = "".join(f"{_sha256(path / name)}  {name}\n" for name in files)
        return hashlib.sha256(os.fsencode(lines)).hexdigest()
    return _sha256(path) if path.is_file() and _stamp(path) == stamp else None


def _sha256(path: Path) -> str:
    with open(path, "rb") as file:
        return hashlib.file_digest(file, "sha256").hexdigest()
