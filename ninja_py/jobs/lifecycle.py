"""A job's start and end: checking its paths, taking over earlier work, and cleaning up."""

import functools
import os
import shlex
from collections.abc import Callable, Iterator, Sequence
from contextlib import AbstractContextManager, closing, contextmanager, suppress
from pathlib import Path
from typing import Any, TypeVar, cast

from ninja_py.compiled.cache import KernelCache
from ninja_py.compiled.jit import around_compiling
from ninja_py.durable import delete_abandoned
from ninja_py.errors import AuditError, InputError, Interrupted, StaleWork
from ninja_py.jobs.outputs.paths import check_paths, files_read
from ninja_py.jobs.request import Request, can_be_recalled, check_same_job, names_a_file
from ninja_py.jobs.streams import is_stream
from ninja_py.jobs.workdir.choice import WorkdirChoice, choose_workdir, delete_abandoned_workdirs
from ninja_py.jobs.workdir.directory import Workdir
from ninja_py.jobs.workspace import Workspace
from ninja_py.monitor import Monitor

Job = TypeVar("Job", bound=Callable[..., Any])


def restartable(job: Job) -> Job:
    """For a function of a request and a monitor. With --restart, stale work is no obstacle."""

    @functools.wraps(job)
    def run(request: Request, monitor: Monitor, *arguments: Any, **settings: Any) -> Any:
        if request.restart and any(map(_is_read_only_once, files_read(request))):
            check_paths(request)
            _discard_work(request, monitor, "a pipe cannot be read twice to see whether it fits")
        try:
            return job(request, monitor, *arguments, **settings)
        except StaleWork as stale:
            if request.restart and _discard_work(request, monitor, str(stale).rpartition(";")[0]):
                return job(request, monitor, *arguments, **settings)
            if not request.restart and not request.command.startswith("classic"):
                stale.args = (f"{stale}, as --restart does",)
            raise

    return cast(Job, run)


def _is_read_only_once(path: Path) -> bool:
    return os.path.exists(path) and is_stream(path)


def _discard_work(request: Request, monitor: Monitor, why: str) -> bool:
    """Returns whether there was any. Only a plan shows that the files beside it are ours."""
    with closing(Workdir(choose_workdir(request).path, monitor)) as workdir:
        if not workdir.has_plan:
            return False
        workdir.open()
        with suppress(StaleWork):
            # It tells whether we made the folder, and refuses the work of a newer release.
            workdir.read_plan()
        workdir.delete_all()
    monitor.note(f"Discarded the work in {workdir.path} ({why})")
    monitor.forget_results()
    return True


@contextmanager
def workspace_for(
    request: Request,
    monitor: Monitor,
    shared: bool = False,
    dry_run: bool = False,
    also_written: Sequence[Path] = (),
) -> Iterator[Workspace]:
    """The job's workspace. At the end its work directory goes, unless it can be resumed from.

    A `shared` job is one of several in a work directory, and leaves it for the others.
    `also_written` are the job's outputs that the request does not name.
    """
    check_paths(request, *also_written)
    choice, options = choose_workdir(request), request.options
    if not dry_run and not shared:
        for output in filter(None, (request.output, options.keep_replicates, *also_written)):
            delete_abandoned(Path(output))
        if choice.is_temporary:
            delete_abandoned_workdirs(choice.path.parent)
    workdir = Workdir(choice.path, monitor)
    workspace = Workspace(workdir, monitor, request, shared)
    monitor.listeners.append(lambda _: workdir.check_still_ours())
    if not shared:
        monitor.listeners.append(workdir.write_status)
    with closing(workdir), _minding_the_compiler(monitor):
        is_resumed = workdir.has_plan and not dry_run and _take_over(workdir, request, shared)
        if is_resumed and not shared:
            monitor.note(f"Resuming from {workdir.path}")
        try:
            with workspace.stack:
                yield workspace
        except BaseException as failure:
            is_needed = shared and workdir.has_progress
            is_useful = not choice.is_temporary and _can_resume(workdir, failure, is_resumed)
            if workdir.is_open and (is_needed or is_useful):
                vars(failure)["how_to_go_on"] = _how_to_go_on(request, choice, shared)
            else:
                _remove(workdir)
            raise
        if not (shared and workdir.has_progress):
            _remove(workdir)


def _minding_the_compiler(monitor: Monitor) -> AbstractContextManager[None]:
    @functools.cache
    def say_so_once() -> None:
        if not KernelCache.is_given_up:
            monitor.note("Compiling for this machine; later runs skip this")

    return around_compiling(say_so_once, monitor.forget_pace)


def _take_over(workdir: Workdir, request: Request, shared: bool) -> bool:
    """Open a work directory that an earlier run left. Returns whether it has work to go on with."""
    workdir.open(shared)
    earlier = workdir.read_plan()
    if workdir.has_progress:
        check_same_job(workdir.path, earlier, request)
    elif not shared:
        workdir.delete_contents()
    return workdir.has_progress


def _can_resume(workdir: Workdir, failure: BaseException, is_resumed: bool) -> bool:
    # Work that was done on a bad input is of no use, but an earlier run's may be.
    if isinstance(failure, InputError | AuditError) and not is_resumed:
        return False
    return workdir.has_plan and (workdir.has_progress or isinstance(failure, Interrupted | OSError))


def _how_to_go_on(request: Request, choice: WorkdirChoice, shared: bool) -> str:
    """Advice for the message about a failure; only what will work for this job."""
    again, path = "run the same command again", shlex.quote(str(choice.path))
    if shared or not can_be_recalled(request.as_record()):
        return again if choice.is_found_again else f"{again} with --workdir {path}"
    if names_a_file(request.source):
        return f"{again}, or: ninja-py resume {path}"
    return f"send the same input to: ninja-py resume {path}"


def _remove(workdir: Workdir) -> None:
    # The result stands even if the cleaning fails.
    if workdir.is_open and not workdir.is_lost:
        with suppress(OSError):
            workdir.delete_all()
