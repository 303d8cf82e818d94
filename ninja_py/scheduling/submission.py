"""Sending a job's parts to Slurm, and what each of its batch jobs does."""

import json
import os
import shlex
from collections.abc import Callable
from dataclasses import dataclass, replace
from pathlib import Path
from typing import Any

from ninja_py.errors import SchedulerError
from ninja_py.inputs.base import Input
from ninja_py.inputs.opening import read_input
from ninja_py.jobs import limits
from ninja_py.jobs.budget import Budget
from ninja_py.jobs.lifecycle import workspace_for
from ninja_py.jobs.paths import check_paths
from ninja_py.jobs.request import Request
from ninja_py.jobs.workdir import SLURM, SUBMIT_LOCK, Workdir
from ninja_py.jobs.workspace import Workspace
from ninja_py.monitor import Monitor
from ninja_py.pipeline.method_needs import method_needs
from ninja_py.pipeline.planning import describe, plan_job
from ninja_py.pipeline.tree import plan_tree
from ninja_py.scheduling import slurm
from ninja_py.scheduling.parts import Part, Parts, as_ranges, check_can_be_shared, plan_parts
from ninja_py.sizes import GIB, format_size
from ninja_py.storage.durable import atomic_write
from ninja_py.storage.state_file import damaged

FINISH = "finish"
# The machine that plans is not the one that runs, so its memory says nothing.
DEFAULT_MEMORY = 4 * GIB
_MOST_DEFAULT_THREADS = 4
_FEWEST_TAXA_FOR_THREADS = 4000
# Slurm counts the page cache too.
_HEADROOM = 1.15
_MOST_IDLE_RESTARTS = 3
_JOBS = "jobs.json"


@dataclass(frozen=True)
class _Batch:
    stage: str
    parts: list[Part]
    threads: int
    after: tuple[str, ...] = ()


def run_submit(
    request: Request, wanted: int | None, site: slurm.Site, dry_run: bool, monitor: Monitor
) -> list[str]:
    """Plan the job in parts, and send them. Returns a line about each step."""
    assert request.output is not None
    check_can_be_shared(request)
    log = Path(f"{request.output.absolute()}.log")
    check_paths(request, log)
    options = request.options
    budget = Budget(
        options.memory_bytes or DEFAULT_MEMORY, options.threads or limits.processor_limit()
    )
    with workspace_for(request, monitor, shared=True) as workspace:
        source = read_input(request, budget, workspace)
        budget = _budget_for_a_node(request, source, budget, workspace)
        request = replace(
            request, options=replace(options, memory=budget.memory, threads=budget.threads)
        )
        plan = plan_tree(request, source, budget, workspace)
        monitor.note(describe(plan, workspace))
        parts = plan_parts(request, source, plan, wanted, workspace)
        return _send(parts, budget, site, log, dry_run, workspace)


def _budget_for_a_node(
    request: Request, source: Input, most: Budget, workspace: Workspace
) -> Budget:
    """The memory and the threads that each batch job asks for."""
    size = source.size
    usual_threads = _MOST_DEFAULT_THREADS if size.taxa >= _FEWEST_TAXA_FOR_THREADS else 1
    budget = Budget(most.memory, request.options.threads or min(most.threads, usual_threads))
    plan = plan_job(request, size, budget, workspace, method_needs(request.options, size.taxa))
    if request.options.memory is not None or plan.placement.place == "disk":
        return budget
    # With room for all the joined rows that there can be.
    ample = plan.expected_memory + 2 * size.taxa**2 + 2 * size.held_bytes
    return replace(budget, memory=min(budget.memory, int(1.25 * ample)))


def _send(
    parts: Parts, budget: Budget, site: slurm.Site, log: Path, dry_run: bool, workspace: Workspace
) -> list[str]:
    """Send whatever is neither done nor in the queue; return a line about each step."""
    workdir, folder = workspace.workdir.path.absolute(), (workspace.workdir / SLURM).absolute()
    memory = int(_HEADROOM * budget.memory)
    folder.mkdir(exist_ok=True)
    said = []
    with workspace.workdir.taking_turns(SUBMIT_LOCK, workspace.monitor.stop_if_requested):
        jobs = sent_jobs(workspace.workdir)
        batches, live = _what_is_left(parts, jobs, budget.threads, dry_run)
        for batch in batches:
            path = folder / f"{batch.stage}.sh"
            with atomic_write(path) as file:
                file.write(os.fsencode(slurm.script(workdir, batch.stage, log)))
            options = slurm.sbatch_options(
                site, f"ninja-py-{batch.stage}", memory, batch.threads, log
            )
            places = [parts.of(part.stage).index(part) for part in batch.parts]
            is_array = batch.stage in ("distances", "replicates")
            options += [f"--array={as_ranges(places)}"] * is_array
            if waits_for := [name for stage in batch.after for name in live[stage]]:
                options.append(f"--dependency=afterok:{':'.join(waits_for)}")
            if dry_run:
                said.append(shlex.join(["sbatch", *options, str(path)]))
                live[batch.stage].append(f"{batch.stage.upper()}_JOB")
                continue
            sent = slurm.submit(options, path)
            live[batch.stage].append(sent)
            for part, place in zip(batch.parts, places, strict=True):
                jobs[str(part.number)] = f"{sent}_{place}" if is_array else sent
            jobs.update({FINISH: sent} if batch.stage == FINISH else {})
            _write(folder / _JOBS, jobs)
            numbers = (
                f" (parts {as_ranges([part.number for part in batch.parts])})" if is_array else ""
            )
            said.append(
                f"Submitted {batch.stage}{numbers} as job {sent}: "
                f"{batch.threads} CPUs and {format_size(memory)}{' each' * is_array}"
            )
    return [*(said or ["Everything that is left is in the queue already"]), f"The log is {log}"]


def _what_is_left(
    parts: Parts, jobs: dict[str, str], threads: int, dry_run: bool
) -> tuple[list[_Batch], dict[str, list[str]]]:
    """The batches to send, and for each stage the jobs still in the queue."""
    # The queue first: a part that ends in between is then seen to be done.
    queued = slurm.queued(set(jobs.values()))
    missing, has_replicates = parts.missing(), bool(parts.of("replicates"))
    live: dict[str, list[str]] = {}
    batches: list[_Batch] = []
    stages = [("distances", ()), ("join", ("distances",)), ("replicates", ())]
    for stage, after in [*stages, (FINISH, ("join", "replicates"))]:
        left = [part for part in missing if part.stage == stage]
        keys = [str(part.number) for part in left]
        if stage == FINISH:
            # With no supports to count, the join's job writes the tree.
            joins_anyway = (
                any(part.stage == "join" for part in missing)
                or jobs.get(str(parts.of("join")[0].number)) in queued
            )
            keys = [FINISH] * (has_replicates or not joins_anyway)
        live[stage] = [jobs[key] for key in keys if jobs.get(key) in queued]
        if any(batch.stage in after for batch in batches):
            # A failed dependency stays failed, so whatever waits for it is sent anew.
            stale = [name for name in live[stage] if queued[name] == "pending"]
            slurm.cancel([] if dry_run else stale)
            live[stage] = [name for name in live[stage] if name not in stale]
        unsent = [key for key in keys if jobs.get(key) not in live[stage]]
        if unsent:
            chosen = [part for part in left if str(part.number) in unsent]
            batches.append(_Batch(stage, chosen, 1 if stage == FINISH else threads, after))
    return batches, live


def sent_jobs(workdir: Workdir) -> dict[str, str]:
    """For each part's number, and for the finish, the job last sent for it."""
    return _read(workdir / SLURM / _JOBS, {})


def part_of_this_task(parts: Parts, stage: str) -> Part:
    return parts.of(stage)[0 if stage == "join" else int(os.environ.get("SLURM_ARRAY_TASK_ID", 0))]


def check_progress(workdir: Workdir, parts: Parts, part: Part, say: Callable[[str], None]) -> None:
    """At each start of a batch job: give up if it keeps being restarted with nothing saved."""
    path = workdir / SLURM / f"part-{part.number}.json"
    now = {"job": slurm.own_job(), "progress": parts.progress(part)}
    before = _read(path, {})
    idle = before.pop("idle") + 1 if before and {**now, "idle": before["idle"]} == before else 0
    if idle >= _MOST_IDLE_RESTARTS:
        raise SchedulerError(
            f"part {part.number} was restarted {idle} times and saved nothing; "
            "submit again with a longer --time"
        )
    _write(path, {**now, "idle": idle})
    say(f"Job {now['job']} starts part {part.number} ({part.stage})")


def _read(path: Path, otherwise: Any) -> Any:
    try:
        return json.loads(path.read_bytes())
    except FileNotFoundError:
        return otherwise
    except ValueError as error:
        raise damaged(path, str(error)) from error


def _write(path: Path, record: Any) -> None:
    with atomic_write(path) as file:
        file.write(json.dumps(record).encode())
