"""A job cut into parts that share only its work directory, for any scheduler to run.

Parts may run in any order, at once, and more than once. Each is a stage of a local run.
"""

import itertools
from dataclasses import dataclass
from typing import Literal

from ninja_py.errors import InputError, OptionError, WorkdirError, input_changed
from ninja_py.jobs.workdir import JOIN_LOCK, JOINS, PARTS, READING, TREE, Workdir
from ninja_py.pipeline import bootstrap
from ninja_py.pipeline.blocks import copy_rows, missing_rows
from ninja_py.pipeline.build_tree import assemble, main_tree, plan_tree, write_tree
from ninja_py.pipeline.from_alignment import AlignmentInput
from ninja_py.pipeline.job import Job, names_a_file
from ninja_py.pipeline.leaves import Input, open_leaf_store
from ninja_py.pipeline.main_tree import finished_tree, save_tree
from ninja_py.pipeline.plan import make_plan
from ninja_py.storage.state_file import StateReader, StateWriter

Stage = Literal["distances", "join", "replicates"]
# A part should be worth its wait in a queue.
_SECONDS_PER_PART = 600
_MOST_PARTS_UNASKED = 50
_NANOSECONDS_PER_JOINED_PAIR = 10


@dataclass(frozen=True)
class Part:
    """Parts are numbered from 1. `start..stop` are its rows or its replicates."""

    number: int
    stage: Stage
    start: int = 0
    stop: int = 0


class Parts:
    def __init__(self, workdir: Workdir) -> None:
        self._workdir = workdir
        if not (workdir / PARTS).exists():
            raise WorkdirError(
                f"{workdir.path}: this job was not planned in parts; use ninja-py plan first"
            )
        with StateReader(workdir / PARTS) as state:
            self.all = [Part(*fields) for fields in state.facts["parts"]]
            self.digest: str | None = state.facts["digest"]

    def of(self, stage: str) -> list[Part]:
        return [part for part in self.all if part.stage == stage]

    def numbered(self, number: int) -> Part:
        if not 1 <= number <= len(self.all):
            raise OptionError(f"there is no part {number}; this job has 1 to {len(self.all)}")
        return self.all[number - 1]

    def missing(self, among: list[Part] | None = None) -> list[Part]:
        among = among or self.all
        left = self._left(among, self._joining_so_far())
        return [part for part, count in zip(among, left, strict=True) if count]

    def progress(self, part: Part) -> list[float]:
        """Figures that change whenever the part has saved more."""
        joining = self._joining_so_far()
        if part.stage == "join":
            return [*(joining or []), *self._left(self.of("distances"), joining)]
        return [*self._left([part], joining)]

    def _left(self, parts: list[Part], joining: list[float] | None) -> list[int]:
        """How many rows or replicates each part has yet to do; 1 for a join."""
        stages = {part.stage for part in parts}
        undone: dict[Stage, list[tuple[int, int]]] = {stage: [] for stage in stages}
        if "replicates" in stages:
            numbers = range(self.of("replicates")[-1].stop)
            missing = bootstrap.missing_replicates(self._workdir, numbers)
            undone["replicates"] = [(number, number + 1) for number in missing]
        if "distances" in stages and joining is not None:
            n = self.of("distances")[-1].stop
            undone["distances"] = missing_rows(self._workdir, 0, n, self.digest or "", "the input")
        return [
            int(joining is not None)
            if part.stage == "join"
            else sum(max(min(b, part.stop) - max(a, part.start), 0) for a, b in undone[part.stage])
            for part in parts
        ]

    def _joining_so_far(self) -> list[float] | None:
        """None once the tree is final."""
        figures: list[float] = []
        for name in (TREE, JOINS, READING):
            if (self._workdir / name).exists():
                with StateReader(self._workdir / name) as state:
                    facts = state.facts
                    if facts.get("is_final"):
                        return None
                    figures += [facts.get(key, 0) for key in ("passes", "progress", "symmetric")]
                    figures.append(facts.get("bookmark", {}).get("rows", 0))
        return figures


def plan_parts(job: Job, source: Input, wanted: int | None) -> Parts:
    """Write the plan, or keep the one that is there. `wanted` is the parts of each stage."""
    digest = source.digest if isinstance(source, AlignmentInput) else None
    if job.saved(PARTS):
        parts = Parts(job.workdir)
        if parts.digest != digest:
            raise input_changed(source.name)
        planned = max((part.stop for part in parts.of("replicates")), default=0)
        if planned != job.options.bootstrap:
            raise WorkdirError(
                f"{job.workdir.path}: the parts were planned for --bootstrap {planned}; "
                "use the same, or delete the work directory to start again"
            )
        job.make_resumable()
        return parts
    job.make_resumable()
    n, cost = source.demand.taxa, source.demand.nanoseconds_per_pair or 0
    stages: list[tuple[Stage, int, int]] = []
    if digest and job.plan.place == "disk":
        store = open_leaf_store(job, n)
        count = _count(wanted, n * n * cost)
        # Where parts get whole files, no two nodes write to one.
        unit = store.rows_per_file if len(store.paths) >= count else 1
        cuts = [min(unit * cut, n) for cut in _cuts(-(-n // unit), count)]
        stages += [("distances", *span) for span in itertools.pairwise(cuts)] if count > 1 else []
    stages.append(("join", 0, 0))
    if replicates := job.options.bootstrap:
        count = _count(wanted, replicates * n * n * (cost + _NANOSECONDS_PER_JOINED_PAIR))
        stages += [("replicates", *span) for span in itertools.pairwise(_cuts(replicates, count))]
    with StateWriter(job.workdir / PARTS) as state:
        state.facts.update(digest=digest, parts=[(k, *rest) for k, rest in enumerate(stages, 1)])
    return Parts(job.workdir)


def check_can_be_shared(source: str) -> None:
    if not names_a_file(source):
        raise InputError(f"{source}: each part reads the input itself, so it must be a file")


def run_part(job: Job, number: int) -> None:
    parts = Parts(job.workdir)
    part = parts.numbered(number)
    if part.stage == "join":
        with job.workdir.taking_turns(JOIN_LOCK, job.monitor.stop_if_requested):
            if parts.missing([part]):
                job.monitor.listeners.append(job.workdir.write_status)
                save_tree(job, main_tree(job, _same_input(job, parts)))
    elif parts.missing([part]):
        source = _same_input(job, parts)
        assert isinstance(source, AlignmentInput)
        if part.stage == "replicates":
            bootstrap.run_replicates(job, source, range(part.start, part.stop))
        else:
            _store_rows(job, source, part)


def finish(job: Job) -> None:
    parts = Parts(job.workdir)
    joined = finished_tree(job)
    if (missing := parts.missing()) or joined is None:
        listed = ", ".join(
            f"{as_ranges([part.number for part in group])} ({stage})"
            for stage, group in itertools.groupby(missing, lambda part: part.stage)
        )
        raise WorkdirError(
            f"{job.workdir.path}: these parts are missing: {listed}; run them, and finish again"
        )
    needs_input = job.options.bootstrap or job.options.collapse_identical
    write_tree(job, assemble(job, _same_input(job, parts) if needs_input else None, joined))


def as_ranges(numbers: list[int]) -> str:
    """Such as 1-3,7."""
    runs = [
        [number for _, number in run]
        for _, run in itertools.groupby(enumerate(numbers), lambda pair: pair[1] - pair[0])
    ]
    return ",".join(f"{run[0]}-{run[-1]}" if len(run) > 1 else str(run[0]) for run in runs)


def _count(wanted: int | None, nanoseconds: float) -> int:
    return wanted or min(int(nanoseconds / 1e9 / _SECONDS_PER_PART) + 1, _MOST_PARTS_UNASKED)


def _cuts(total: int, count: int) -> list[int]:
    count = min(count, total)
    return [total * k // count for k in range(count + 1)]


def _same_input(job: Job, parts: Parts) -> Input:
    source = plan_tree(job)
    if isinstance(source, AlignmentInput) and source.digest != parts.digest:
        raise input_changed(source.name)
    return source


def _store_rows(job: Job, source: AlignmentInput, part: Part) -> None:
    plan = make_plan(job, source.demand, joins=False)
    leaves, store = source.leaves(plan), open_leaf_store(job, source.demand.taxa)
    for start, stop in missing_rows(job.workdir, part.start, part.stop, source.digest, source.name):
        copy_rows(job, plan, leaves, store, start, stop)()
