"""A job's start and end: finding its work directory, taking over earlier work, and cleaning up."""

import os
import secrets
import tempfile
import zlib
from collections.abc import Iterator
from contextlib import closing, contextmanager, suppress
from pathlib import Path
from typing import Any

from ninja_py.errors import AuditError, InputError, Interrupted, WorkdirError
from ninja_py.jobs.output import check_paths
from ninja_py.jobs.request import Request, is_device, names_a_file
from ninja_py.jobs.workdir import SUFFIX, Workdir
from ninja_py.jobs.workspace import Workspace
from ninja_py.monitor import Monitor
from ninja_py.options import OPTIONS, flag
from ninja_py.storage.durable import delete_abandoned


@contextmanager
def workspace_for(
    request: Request, monitor: Monitor, shared: bool = False, dry_run: bool = False
) -> Iterator[Workspace]:
    """The job's workspace. At the end its work directory goes, unless it can be resumed from.

    A `shared` job is one of several in a work directory, and leaves it for the others.
    """
    check_paths(request)
    if request.output is not None and not dry_run and not shared:
        delete_abandoned(request.output)
    workdir, options = Workdir(workdir_path(request)), request.options
    workspace = Workspace(workdir, monitor, options.store, options.checkpoint_every, shared)
    if not shared:
        monitor.listeners.append(workdir.write_status)
    with closing(workdir):
        is_resumed = workdir.has_plan and not dry_run and _take_over(workdir, request, shared)
        if is_resumed and not shared:
            monitor.note(f"Resuming from {workdir.path}")
        try:
            with workspace.stack:
                yield workspace
        except BaseException as failure:
            is_needed = shared and workdir.has_progress
            if workdir.is_open and (is_needed or _can_resume(workdir, failure, is_resumed)):
                # For the message that says how to go on.
                vars(failure)["workdir"] = workdir.path
            else:
                _remove(workdir)
            raise
        if not (shared and workdir.has_progress):
            _remove(workdir)


def workdir_path(request: Request) -> Path:
    if request.workdir:
        return request.workdir
    path = _default_workdir(request.source, request.output)
    if request.workdir_parent is None:
        return path
    # Runs that share the folder often have outputs of one name.
    tag = zlib.crc32(os.fsencode(path.absolute()))
    return request.workdir_parent / f"{tag:08x}-{path.name}"


def _default_workdir(source: Any, output: Path | None) -> Path:
    """Beside the output; or with no output file, in the current folder if we may write there."""
    if output is not None:
        is_ordinary = output.is_file() or output.is_dir() or not output.exists()
        if is_ordinary and not is_device(output):
            return output.with_name(output.name[:200] + SUFFIX)
    name = f"input-{os.getpid()}-{secrets.token_hex(3)}"
    if names_a_file(source):
        name = Path(source).name[:200]
    if os.access(".", os.W_OK):
        return Path(name + SUFFIX)
    return Path(tempfile.gettempdir(), f"{name}-{os.getuid()}{SUFFIX}")


def _take_over(workdir: Workdir, request: Request, shared: bool) -> bool:
    """Open a work directory that an earlier run left. Returns whether it has work to go on with."""
    workdir.open(shared)
    earlier = workdir.read_plan()
    if workdir.has_progress:
        _check_same_job(workdir, earlier, request)
    elif not shared:
        workdir.delete_contents()
    return workdir.has_progress


def _check_same_job(workdir: Workdir, earlier: dict[str, Any], request: Request) -> None:
    compared = [("command", earlier["command"], request.command)]
    compared += [
        # An option that did not exist yet had its default.
        (flag(name), earlier["options"].get(name, option.default), getattr(request.options, name))
        for name, option in OPTIONS.items()
        if option.decides_joins
    ]
    for name, before, now in compared:
        if before != now:
            raise WorkdirError(
                f"{workdir.path}: this holds work done with other options ({name} was "
                f"{_shown(before)}, and is now {_shown(now)}); use the same, or delete the work "
                "directory to start again"
            )


def _shown(value: Any) -> Any:
    return "not given" if value is None else value


def _can_resume(workdir: Workdir, failure: BaseException, is_resumed: bool) -> bool:
    # Work that was done on a bad input is of no use, but an earlier run's may be.
    if isinstance(failure, InputError | AuditError) and not is_resumed:
        return False
    return workdir.has_plan and (workdir.has_progress or isinstance(failure, Interrupted | OSError))


def _remove(workdir: Workdir) -> None:
    # The result stands even if the cleaning fails.
    if workdir.is_open:
        with suppress(OSError):
            workdir.delete_all()
