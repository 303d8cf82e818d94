"""Building bootstrap replicates, side by side, and keeping each as soon as it is done."""

from collections.abc import Iterator
from contextlib import closing
from dataclasses import replace
from pathlib import Path

import numpy as np

from ninja_py.durable import make_folder
from ninja_py.inputs.base import Input
from ninja_py.jobs.workdir.directory import REPLICATES, Workdir
from ninja_py.jobs.workers import side_by_side
from ninja_py.jobs.workspace import Workspace
from ninja_py.monitor import Monitor
from ninja_py.pipeline.footprint import Task
from ninja_py.pipeline.maximising import maximised
from ninja_py.pipeline.method_needs import method_needs
from ninja_py.pipeline.placing import allowing_for_fragments, with_fragments
from ninja_py.pipeline.planner import Machine, Plan, for_replicates, make_plan, room_for_offers
from ninja_py.pipeline.refining import join_and_refine
from ninja_py.pipeline.saved_tree import Joined
from ninja_py.storage.state_file import StateReader, StateWriter
from ninja_py.trees.join_table import JoinTable


def missing_replicates(workdir: Workdir, numbers: range) -> list[int]:
    done = {path.name for path in (workdir / REPLICATES).glob("*.npz")}
    return [number for number in numbers if f"{number}.npz" not in done]


def run_replicates(numbers: range, source: Input, plan: Plan, workspace: Workspace) -> None:
    """Build those that are not done yet. `plan` is the main tree's."""
    workdir, monitor = workspace.workdir, workspace.monitor
    make_folder(workdir / REPLICATES)
    left = missing_replicates(workdir, numbers)
    if plan.task.method.only_places:
        joining = _plan_of_a_replicate(source.backbone, plan.task, plan.machine, monitor)
        plan = allowing_for_fragments(source, joining, workspace)
    shared, at_once = for_replicates(plan)
    workers = max(min(at_once, len(left) - 1), 1)
    machine = shared.shared_among(workers)
    monitor.counts.update(replicates_built=len(left), replicates_at_once=workers)

    def build(number: int, watcher: Monitor, machine: Machine = machine) -> None:
        if not _path(workdir, number).exists():
            _build(number, source, plan.task, machine, Workspace(Workdir(workdir.path), watcher))

    with monitor.phase("replicates", len(numbers), len(numbers) - len(left)):
        if workers > 1:
            # Whatever has to be compiled or loaded is then ready in every worker.
            with_all_threads = replace(machine.budget, threads=shared.budget.threads)
            build(left.pop(), monitor.silent(), replace(machine, budget=with_all_threads))
            with closing(side_by_side(build, left, workers, workspace)) as progress:
                for done in progress:
                    monitor.advance(len(numbers) - len(left) + done)
            # What failed in a worker is tried again here, where its failure is reported.
            if left := missing_replicates(workdir, numbers):
                monitor.note("A worker failed, so the other replicates are built one at a time")
        for done, number in enumerate(left, len(numbers) - len(left)):
            monitor.advance(done)
            build(number, monitor.silent())


def replicate_tables(count: int, digest: str, workspace: Workspace) -> Iterator[JoinTable]:
    for number in range(count):
        workspace.monitor.stop_if_requested()
        with StateReader(_path(workspace.workdir, number)) as state:
            state.check_input(digest, "the input")
            yield JoinTable(state["children"], state["lengths"])


def _path(workdir: Workdir, number: int) -> Path:
    return workdir / REPLICATES / f"{number}.npz"


def _plan_of_a_replicate(backbone: Input, main: Task, machine: Machine, monitor: Monitor) -> Plan:
    options = replace(
        main.options, audit=0, store=None, leaf_rows="auto", layout="rows", start_tree=None
    )
    method = method_needs(options, backbone.size.taxa)
    task = Task(backbone.size, options, method, main.tuning, is_replicate=True)
    task = replace(task, compiler_bytes=main.compiler_bytes, moves_far=main.moves_far)
    return make_plan(task, backbone.offers(room_for_offers(task, machine.budget), monitor), machine)


def _build(number: int, source: Input, main: Task, machine: Machine, workspace: Workspace) -> None:
    """Build one replicate in a workspace that saves nothing, and keep its join table."""
    # The legacy generator, because numpy promises never to change its stream.
    random = np.random.RandomState(np.random.MT19937([main.options.seed, number]))
    replicate = source.resampled(random)
    whole = replicate.input
    plan = _plan_of_a_replicate(whole.backbone, main, machine, workspace.monitor)

    def join() -> JoinTable:
        return join_and_refine(plan.offer.leaves(plan.placement, workspace), plan, workspace).table

    def by_distances() -> Joined:
        with workspace.closing_what_is_opened():
            has_fragments = whole.backbone is not whole
            table = with_fragments(whole, plan, workspace, join)[0] if has_fragments else join()
        return Joined(table, [], "")

    table = maximised(by_distances, whole, plan, workspace).table
    taxa = len(replicate.order)
    originals = np.append(replicate.order, np.arange(taxa, 2 * taxa))
    with StateWriter(_path(workspace.workdir, number)) as state:
        state.facts["digest"] = source.digest
        state.add("children", originals[table.children])
        state.add("lengths", table.lengths)
