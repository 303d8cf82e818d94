"""Copying leaf rows into the work directory's store, in blocks that are committed one by one.

Each run of rows has its own record, so any number of processes can share this stage.
"""

from collections.abc import Callable
from contextlib import closing
from dataclasses import replace

from ninja_py.arrays import Array
from ninja_py.jobs.workdir import BLOCKS, Workdir
from ninja_py.pipeline.job import Job
from ninja_py.pipeline.leaves import Leaves, open_leaf_store, verify_leaf_store
from ninja_py.pipeline.plan import Plan
from ninja_py.storage.file_rows import FileRows
from ninja_py.storage.rows import sweep
from ninja_py.storage.state_file import StateReader, StateWriter


def missing_rows(
    workdir: Workdir, start: int, stop: int, digest: str, source: str
) -> list[tuple[int, int]]:
    """The runs of rows within `start..stop` that no committed block covers."""
    done = []
    for path in (workdir / BLOCKS).glob("rows-*.npz"):
        with StateReader(path) as state:
            state.check_input(digest, source)
            done.append((state.facts["start"], state.facts["stop"]))
    gaps = []
    for first, last in [*sorted(done), (stop, stop)]:
        if start < min(first, stop):
            gaps.append((start, min(first, stop)))
        start = max(start, last)
    return gaps


def store_rows(job: Job, plan: Plan, leaves: Leaves, source: str) -> Leaves:
    """The same leaves, now read from disk."""
    n = leaves.rows.n
    gaps = missing_rows(job.workdir, 0, n, leaves.digest, source)
    store = open_leaf_store(job, n)
    commit: Callable[[], None] = leaves.commit
    for start, stop in gaps:
        commit()
        commit = copy_rows(job, plan, leaves, store, start, stop)
    if gaps != [(0, n)]:
        verify_leaf_store(job, plan, store)
    return replace(leaves, rows=store, commit=commit)


def copy_rows(
    job: Job, plan: Plan, leaves: Leaves, store: FileRows, start: int, stop: int
) -> Callable[[], None]:
    """Store these rows, with checkpoints on the way; return what commits the rest of them."""
    done = start

    def write(first: int, rows: Array) -> None:
        store.write_part(first, 0, rows)

    def save(state: StateWriter) -> Callable[[StateWriter], None]:
        state.facts.update(start=start, stop=done, digest=leaves.digest)
        return lambda _: store.sync()

    (job.workdir / BLOCKS).mkdir(exist_ok=True)
    with (
        job.monitor.phase("distances", stop - start),
        job.checkpoints(f"{BLOCKS}/rows-{start}.npz", save) as checkpoints,
        closing(sweep(leaves.rows, write, plan.threads, start, stop)) as blocks,
    ):
        for first, rows, _ in blocks:
            done = first + len(rows)
            job.monitor.update(done - start)
            checkpoints.consider()
    return checkpoints.save_here
