"""The figures of a finished job, for `--report`."""

import time
from contextlib import suppress
from typing import Any

import psutil

from ninja_py import __version__
from ninja_py.jobs.limits import peak_memory
from ninja_py.pipeline.job import Job


def report(job: Job) -> dict[str, Any]:
    process, plan = psutil.Process(), job.plan
    moved = {}
    # Not every system counts these.
    with suppress(AttributeError, OSError, psutil.Error):
        counters = process.io_counters()
        moved = {
            "bytes_read": counters.read_chars,
            "bytes_written": counters.write_chars,
            "bytes_read_from_disk": counters.read_bytes,
        }
    return {
        "version": __version__,
        **job.record(),
        "taxa": plan.demand.taxa,
        "rows": plan.place,
        "memory_budget": plan.budget,
        "threads": plan.threads,
        "seconds": {phase: round(spent, 4) for phase, spent in job.monitor.seconds.items()},
        "total_seconds": round(time.monotonic() - job.began, 4),
        "peak_memory": peak_memory(),
        **moved,
        "counts": dict(job.monitor.counts),
    }
