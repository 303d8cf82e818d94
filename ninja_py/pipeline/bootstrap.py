"""Bootstrap replicates, and the support that they give to a tree's edges."""

import os
import signal
import warnings
from collections import Counter
from collections.abc import Iterator
from contextlib import closing, suppress
from dataclasses import replace
from pathlib import Path

import numpy as np

from ninja_py.jobs.workdir import REPLICATES, Workdir
from ninja_py.monitor import Monitor
from ninja_py.pipeline.from_alignment import AlignmentInput
from ninja_py.pipeline.job import Job
from ninja_py.pipeline.main_tree import join_and_refine
from ninja_py.pipeline.plan import make_plan, side_by_side
from ninja_py.storage.state_file import StateReader, StateWriter
from ninja_py.trees.join_table import JoinTable
from ninja_py.trees.splits import split_keys, taxon_keys
from ninja_py.trees.tree import Tree


def _path(workdir: Workdir, number: int) -> Path:
    return workdir / REPLICATES / f"{number}.npz"


def missing_replicates(workdir: Workdir, numbers: range) -> list[int]:
    done = {path.name for path in (workdir / REPLICATES).glob("*.npz")}
    return [number for number in numbers if f"{number}.npz" not in done]


def run_replicates(job: Job, source: AlignmentInput, numbers: range) -> None:
    """Build those that are not done yet. Each is kept as soon as it is."""
    (job.workdir / REPLICATES).mkdir(exist_ok=True)
    left = missing_replicates(job.workdir, numbers)
    workers = max(min(side_by_side(job, source.demand), len(left) - 1), 1)
    memory, threads = job.memory // workers, job.threads // workers
    job.monitor.counts.update(replicates_built=len(left), replicates_at_once=workers)
    helpers: list[int] = []
    with job.monitor.phase("replicates", len(numbers), len(numbers) - len(left)):
        try:
            if workers > 1:
                # Whatever has to be compiled or loaded is then ready in every process.
                _build(job, source, left.pop(), memory, threads)
            for helper in range(1, workers):
                helpers.append(_fork(job, source, left[helper::workers], memory, threads))
            # Our own share, and then whatever the helpers have not done, from the far end.
            for turn, number in enumerate([*left[::workers], *left[::-1]]):
                if not _path(job.workdir, number).exists():
                    # The helpers are taken to keep pace with us.
                    job.monitor.advance(len(numbers) - max(len(left) - turn * workers, 1))
                    _build(job, source, number, memory, threads)
        finally:
            for helper in helpers:
                with suppress(ProcessLookupError, ChildProcessError):
                    os.kill(helper, signal.SIGKILL)
                    os.waitpid(helper, 0)


def replicate_tables(job: Job, source: AlignmentInput) -> Iterator[JoinTable]:
    for number in range(job.options.bootstrap):
        job.monitor.stop_if_requested()
        with StateReader(_path(job.workdir, number)) as state:
            state.check_input(source.digest, source.name)
            yield JoinTable(state["children"], state["lengths"])


def with_supports(tree: Tree, replicates: Iterator[Tree]) -> Tree:
    """Each inner edge gets the percentage of replicates that have it, rounded half up."""
    keys = taxon_keys(tree.names)
    own = split_keys(tree, keys)
    wanted, found, total = set(own.values()), Counter[int](), 0
    for replicate in replicates:
        found.update(wanted.intersection(split_keys(replicate, keys).values()))
        total += 1
    supports = np.full(len(tree.parents), np.nan)
    for node, key in own.items():
        supports[node] = (200 * found[key] + total) // (2 * total)
    return replace(tree, supports=supports)


def _build(job: Job, source: AlignmentInput, number: int, memory: int, threads: int) -> None:
    # The legacy generator, because numpy promises never to change its stream.
    random = np.random.RandomState(np.random.MT19937([job.options.seed, number]))
    with closing(job.for_a_replicate(memory, threads)) as inner:
        resampled = source.resampled(inner, random)
        plan = make_plan(inner, resampled.demand)
        # Ties go by a taxon's place, so in one order identical sequences would gain full support.
        order = random.permutation(resampled.demand.taxa)
        table = join_and_refine(inner, plan, resampled.leaves(plan, order), source.name).table
    originals = np.append(order, np.arange(len(order), 2 * len(order)))
    with StateWriter(_path(job.workdir, number)) as state:
        state.facts["digest"] = source.digest
        state.add("children", originals[table.children])
        state.add("lengths", table.lengths)


def _fork(job: Job, source: AlignmentInput, numbers: list[int], memory: int, threads: int) -> int:
    """A process, as small joins hold the interpreter lock. What it fails at, we do ourselves."""
    parent = os.getpid()
    with warnings.catch_warnings(action="ignore", category=DeprecationWarning):
        if helper := os.fork():
            return helper
    try:
        job.workdir.close()
        job.monitor = Monitor(lambda _: None if os.getppid() == parent else os._exit(0))
        with job.monitor.phase("replicates"):
            for number in numbers:
                if not _path(job.workdir, number).exists():
                    _build(job, source, number, memory, threads)
    finally:
        os._exit(0)
