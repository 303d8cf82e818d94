"""A job cut into parts that share only its work directory, for any scheduler to run.

Parts may run in any order, at once, and more than once. Each is a stage of a local run.
"""

import itertools
from dataclasses import dataclass, replace
from typing import Literal

from ninja_py.errors import (
    InputError,
    OptionError,
    ResourceError,
    StaleWork,
    WorkdirError,
    input_changed,
)
from ninja_py.inputs.base import Input
from ninja_py.inputs.leaf_store import open_leaf_store
from ninja_py.inputs.opening import read_input
from ninja_py.inputs.row_blocks import missing_rows, stored_leaves
from ninja_py.jobs.lifecycle import restartable, workspace_for
from ninja_py.jobs.machine.budget import Budget, budget_for
from ninja_py.jobs.request import Request, names_a_file
from ninja_py.jobs.workdir.directory import (
    ESTIMATES,
    GROWING,
    JOIN_LOCK,
    JOINS,
    LIKELIHOOD,
    PARTS,
    PLACING,
    READING,
    SPANNING,
    TREE,
    Workdir,
)
from ninja_py.jobs.workspace import Workspace
from ninja_py.monitor import Monitor
from ninja_py.pipeline.planner import Plan
from ninja_py.pipeline.planning import describe, plan_job
from ninja_py.pipeline.replicates import missing_replicates, run_replicates
from ninja_py.pipeline.saved_tree import finished_tree, save_tree
from ninja_py.pipeline.shaping import shape
from ninja_py.pipeline.tree import main_tree, plan_tree, write_newick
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
    """The parts that were planned in a work directory, and how far each has come."""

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
        """The parts with work left."""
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
            missing = missing_replicates(self._workdir, numbers)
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
        """Figures of the join's saved progress; None once its tree is final."""
        figures: list[float] = []
        for name in (TREE, JOINS, READING, GROWING, ESTIMATES, PLACING, SPANNING, LIKELIHOOD):
            if (self._workdir / name).exists():
                with StateReader(self._workdir / name) as state:
                    facts = state.facts
                    if facts.get("is_final"):
                        return None
                    # Each kind of state counts in its own way: joins, rows, passes, rounds.
                    figures += [fact for fact in facts.values() if isinstance(fact, int)]
                    figures.append(facts.get("bookmark", {}).get("rows", 0))
        return figures


@restartable
def run_plan(request: Request, monitor: Monitor, wanted: int | None) -> Parts:
    check_can_be_shared(request)
    budget = budget_for(request.options, monitor)
    with workspace_for(request, monitor, shared=True) as workspace:
        source = read_input(request, budget, workspace)
        plan = plan_tree(request, source, budget, workspace)
        parts = plan_parts(request, source, plan, wanted, workspace)
        monitor.note(f"{describe(plan, workspace)}\nWork:    {workspace.workdir.path}")
    return parts


def plan_parts(
    request: Request, source: Input, plan: Plan, wanted: int | None, workspace: Workspace
) -> Parts:
    """Write the parts, or keep those that are there. `wanted` is the parts of each stage."""
    workdir, replicates = workspace.workdir, request.options.bootstrap
    if workspace.saved(PARTS):
        parts = Parts(workdir)
        if parts.digest != source.digest:
            raise input_changed(source.name)
        planned = max((part.stop for part in parts.of("replicates")), default=0)
        if planned != replicates:
            raise StaleWork(
                f"{workdir.path}: the parts were planned for --bootstrap {planned}; "
                "use the same, or delete the work directory to start again"
            )
        workspace.make_resumable(request)
        return parts
    workspace.make_resumable(request)
    n, cost = plan.task.size.taxa, plan.offer.nanoseconds_per_pair
    stages: list[tuple[Stage, int, int]] = []
    if plan.offer.is_computed and plan.placement.place == "disk":
        store = open_leaf_store(workspace, n)
        count = _count(wanted, n * n * cost)
        # Where parts get whole files, no two nodes write to one.
        unit = store.rows_per_file if len(store.paths) >= count else 1
        cuts = [min(unit * cut, n) for cut in _cuts(-(-n // unit), count)]
        stages += [("distances", *span) for span in itertools.pairwise(cuts)] if count > 1 else []
    stages.append(("join", 0, 0))
    if replicates:
        count = _count(
            wanted, replicates * source.size.taxa**2 * (cost + _NANOSECONDS_PER_JOINED_PAIR)
        )
        stages += [("replicates", *span) for span in itertools.pairwise(_cuts(replicates, count))]
    with StateWriter(workdir / PARTS) as state:
        numbered = [(number, *stage) for number, stage in enumerate(stages, 1)]
        state.facts.update(digest=source.digest, parts=numbered)
    return Parts(workdir)


def check_can_be_shared(request: Request) -> None:
    for source in (request.source, *request.more_sources):
        if not names_a_file(source):
            raise InputError(f"{source}: each part reads the input itself, so it must be a file")


def run_part(request: Request, number: int, monitor: Monitor) -> None:
    budget = budget_for(request.options, monitor)
    with workspace_for(request, monitor, shared=True) as workspace:
        workdir = workspace.workdir
        parts = Parts(workdir)
        part = parts.numbered(number)
        if part.stage == "join":
            workspace.stack.enter_context(
                workdir.taking_turns(JOIN_LOCK, monitor.stop_if_requested)
            )
            monitor.listeners.append(workdir.write_status)
        if parts.missing([part]):
            _do(part, request, _same_input(request, parts, budget, workspace), budget, workspace)
    monitor.note(f"Part {number} is done")


def _do(part: Part, request: Request, source: Input, budget: Budget, workspace: Workspace) -> None:
    if part.stage == "distances":
        _store_rows(range(part.start, part.stop), request, source.backbone, budget, workspace)
        return
    plan = plan_tree(request, source, budget, workspace)
    if part.stage == "join":
        save_tree(main_tree(request, source, plan, workspace), workspace)
    else:
        run_replicates(range(part.start, part.stop), source, plan, workspace)


def _store_rows(
    rows: range, request: Request, source: Input, budget: Budget, workspace: Workspace
) -> None:
    plan = plan_job(request, source, budget, workspace)
    if not plan.offer.is_computed:
        raise ResourceError(
            f"{source.name}: the packed data do not fit this part's memory; "
            "give it the --memory that the job was planned with"
        )
    computed = plan.offer.leaves(replace(plan.placement, place="computed"), workspace)
    stored_leaves(computed, plan.placement, workspace, rows).commit()


def run_finish(request: Request, monitor: Monitor) -> None:
    options, budget = request.options, budget_for(request.options, monitor)
    with workspace_for(request, monitor) as workspace:
        parts, joined = Parts(workspace.workdir), finished_tree(workspace)
        if (missing := parts.missing()) or joined is None:
            listed = ", ".join(
                f"{as_ranges([part.number for part in group])} ({stage})"
                for stage, group in itertools.groupby(missing, lambda part: part.stage)
            )
            raise WorkdirError(
                f"{workspace.workdir.path}: these parts are missing: {listed}; "
                "run them, and finish again"
            )
        needs_input = options.bootstrap or options.collapses
        source = _same_input(request, parts, budget, workspace) if needs_input else None
        write_newick(shape(joined, source, options, workspace), request)
    monitor.note(f"Wrote {request.output}")


def as_ranges(numbers: list[int]) -> str:
    """Such as 1-3,7."""
    runs = [
        [number for _, number in run]
        for _, run in itertools.groupby(enumerate(numbers), lambda pair: pair[1] - pair[0])
    ]
    return ",".join(f"{run[0]}-{run[-1]}" if len(run) > 1 else str(run[0]) for run in runs)


def _count(wanted: int | None, nanoseconds: float) -> int:
    """How many parts to cut this much work into."""
    return wanted or min(int(nanoseconds / 1e9 / _SECONDS_PER_PART) + 1, _MOST_PARTS_UNASKED)


def _cuts(total: int, count: int) -> list[int]:
    """The borders, 0 and `total` among them, of at most `count` even spans."""
    count = min(count, total)
    return [total * k // count for k in range(count + 1)]


def _same_input(request: Request, parts: Parts, budget: Budget, workspace: Workspace) -> Input:
    source = read_input(request, budget, workspace)
    if source.digest != parts.digest:
        raise input_changed(source.name)
    return source
