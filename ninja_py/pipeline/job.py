"""One run: what was asked, what it may use, and its work directory."""

import copy
import os
import re
import secrets
import tempfile
import time
from collections.abc import Callable
from contextlib import ExitStack, closing, suppress
from dataclasses import replace
from pathlib import Path
from typing import TYPE_CHECKING, Any

from ninja_py.errors import AuditError, InputError, Interrupted, WorkdirError
from ninja_py.jobs import limits
from ninja_py.jobs.checkpoints import Checkpoints, Save
from ninja_py.jobs.workdir import SUFFIX, Workdir
from ninja_py.monitor import Monitor
from ninja_py.pipeline.options import DECIDE_THE_JOINS, Options, flag
from ninja_py.pipeline.output import check_output
from ninja_py.sizes import format_size
from ninja_py.storage.backends import BACKENDS, DISTANCES, Backend
from ninja_py.storage.durable import delete_abandoned
from ninja_py.storage.file_rows import FileRows, ScratchRows
from ninja_py.storage.state_file import damaged

if TYPE_CHECKING:
    from ninja_py.pipeline.plan import Plan

# The rest is left to the page cache and to other programs.
_DEFAULT_MEMORY_SHARE = 0.8
_DEVICE = re.compile("/proc/|/dev/(?!shm/)")
_STANDARD_INPUT = ("-", "/dev/stdin")


class Job:
    """Use it in a `with` block, which removes the work directory unless it can be resumed from.

    `source` is a path, "-" for standard input, or an object in memory. A `shared` job is one of
    several in a work directory, and leaves it for the others. `memory` is the budget of a job that
    is planned here and runs elsewhere.
    """

    # Set once the input has been examined.
    plan: "Plan"

    def __init__(
        self, command: str, source: Any, output: Path | None, options: Options, monitor: Monitor,
        workdir: Path | None = None, dry_run: bool = False, shared: bool = False,
        memory: int | None = None,
    ) -> None:  # fmt: skip
        self.command, self.source, self.output = command, source, output
        self.options, self.monitor = options, monitor
        self.memory = memory or _memory_budget(options, monitor)
        self.threads = options.threads or limits.processor_limit()
        self.workdir = Workdir(workdir or default_workdir(source, output))
        self.workdir_was_named = workdir is not None
        # Closes whatever the job opens.
        self.stack = ExitStack()
        self.is_resumed = False
        self._dry_run, self._shared = dry_run, shared
        self.is_replicate = False
        # From a program, in place of the input's own.
        self.given_names: list[str] | None = None
        self.began = time.monotonic()
        if not shared:
            monitor.listeners.append(self.workdir.write_status)

    @property
    def scratch(self) -> Path:
        """A folder for nameless files, on the work directory's disk."""
        path = self.workdir.path.absolute()
        return next(folder for folder in (path, *path.parents) if folder.is_dir())

    def __enter__(self) -> "Job":
        if self.output is not None:
            check_output(self.output, self.source)
            if not self._dry_run and not self._shared:
                delete_abandoned(self.output)
        if self.workdir.has_plan and not self._dry_run:
            self.workdir.open(self._shared)
            try:
                self._adopt(self.workdir.read_plan())
            except BaseException:
                self.workdir.close()
                raise
        return self

    def __exit__(self, _: object, failure: BaseException | None, __: object) -> None:
        self.stack.close()
        if not self.workdir.is_open:
            return
        # Work that was done on a bad input is of no use, but an earlier run's may be.
        is_spoiled = isinstance(failure, InputError | AuditError) and not self.is_resumed
        could_resume = self.workdir.has_progress or isinstance(failure, Interrupted | OSError)
        is_needed = self._shared and self.workdir.has_progress
        if not is_needed and (
            failure is None or is_spoiled or not (could_resume and self.workdir.has_plan)
        ):
            # The result stands even if the cleaning fails.
            with suppress(OSError):
                self.workdir.delete_all()
        elif failure:
            # For the message that says how to go on.
            vars(failure)["workdir"] = self.workdir.path
        self.workdir.close()

    def for_a_replicate(self, memory: int, threads: int) -> "Job":
        """A job that saves nothing and shows nothing. Close it after use."""
        inner = copy.copy(self)
        inner.memory, inner.threads, inner.is_replicate = memory, threads, True
        inner.options = replace(self.options, audit=0, store=None, leaf_rows="auto")
        inner.workdir, inner.stack = Workdir(self.workdir.path), ExitStack()
        inner.monitor = self.monitor.silent()
        return inner

    def close(self) -> None:
        self.stack.close()

    def begin(self) -> None:
        """The heavy work starts: open the work directory, if the plan calls for one."""
        if self.plan.is_resumable:
            self.make_resumable()

    def make_resumable(self) -> None:
        if not self.workdir.is_open:
            self.workdir.open(self._shared)
        if not self.workdir.has_progress:
            self.workdir.delete_contents()
        self.workdir.write_plan(self.record())

    def record(self) -> dict[str, Any]:
        is_path = isinstance(self.source, str)
        return {
            "command": self.command,
            "input": (self.source if self.source == "-" else os.path.abspath(self.source))
            if is_path
            else None,
            "output": os.path.abspath(self.output) if self.output else None,
            "options": self.options.as_record(),
        }

    def saved(self, name: str) -> Path | None:
        """The path of this saved state, if there is one."""
        path = self.workdir / name
        return path if self.workdir.is_open and path.exists() else None

    def checkpoints(
        self, name: str | None, save: Save, when_durable: Callable[[], None] = lambda: None,
        seconds: float | None = None,
    ) -> Checkpoints:  # fmt: skip
        path = self.workdir / name if name and self.workdir.is_open else None
        seconds = self.options.checkpoint_every if seconds is None else seconds
        return Checkpoints(path, seconds, self.monitor, save, when_durable)

    def store_path(self, name: str) -> tuple[Backend, Path]:
        """A store keeps the kind that it was made with."""
        asked = BACKENDS[self.options.store or "zarr"]
        for backend in BACKENDS.values():
            if self.saved(name + backend.suffix):
                return backend, self.workdir / (name + backend.suffix)
        return asked, self.workdir / (name + asked.suffix)

    def open_store(self, name: str, n: int) -> FileRows:
        backend, path = self.store_path(name)
        if not self.workdir.is_open:
            rows: FileRows = ScratchRows(n, self.scratch)
        elif not path.exists():
            rows = backend.create(path, DISTANCES, n)
        else:
            try:
                rows = backend.open(path, DISTANCES)
                if rows.n != n:
                    raise ValueError(f"it has {rows.n:,} rows, not {n:,}")
            except Exception as error:  # The libraries fail in many ways on garbled metadata.
                raise damaged(path, str(error)) from error
        return self.stack.enter_context(closing(rows))

    def _adopt(self, earlier: dict[str, Any]) -> None:
        """Take over an earlier run's work, if it was doing the same."""
        self.is_resumed = self.workdir.has_progress
        if not self.is_resumed:
            if not self._shared:
                self.workdir.delete_contents()
            return
        # An option that did not exist yet had its default.
        theirs = {"command": earlier["command"], **Options().as_record(), **earlier["options"]}
        ours = {"command": self.command, **self.options.as_record()}
        for name in ("command", *DECIDE_THE_JOINS):
            if theirs[name] != ours[name]:
                before, now = (
                    "not given" if side[name] is None else side[name] for side in (theirs, ours)
                )
                raise WorkdirError(
                    f"{self.workdir.path}: this holds work done with other options "
                    f"({name if name == 'command' else flag(name)} was {before}, and is now "
                    f"{now}); use the same, or delete the work directory to start again"
                )
        if not self._shared:
            self.monitor.note(f"Resuming from {self.workdir.path}")


def recorded_job(workdir: Path, changes: dict[str, Any]) -> tuple[str, str, Path | None, Options]:
    """The command, input, output and options of the job that left this work directory."""
    job = Workdir(workdir).read_plan()
    can_be_read_again = names_a_file(job["input"]) or job["input"] in _STANDARD_INPUT
    if not can_be_read_again or job["command"] not in ("tree", "dist"):
        raise WorkdirError(
            f"{workdir}: this job cannot be started from its work directory alone; "
            "start it again as before, and it will go on"
        )
    unknown = set(job["options"]) - set(Options().as_record())
    if unknown:
        raise WorkdirError(f"{workdir}: a newer release began this job; upgrade ninja-py")
    output = Path(job["output"]) if job["output"] else None
    return job["command"], job["input"], output, Options(**{**job["options"], **changes})


def names_a_file(source: Any) -> bool:
    """Whether another process could open this input by the same name."""
    return isinstance(source, str) and source != "-" and not _DEVICE.match(source)


def default_workdir(source: Any, output: Path | None) -> Path:
    """Beside the output; or with no output file, in the current folder if we may write there."""
    if output is not None:
        is_ordinary = output.is_file() or output.is_dir() or not output.exists()
        if is_ordinary and not _DEVICE.match(str(output)):
            return output.with_name(output.name[:200] + SUFFIX)
    name = f"input-{os.getpid()}-{secrets.token_hex(3)}"
    if names_a_file(source):
        name = Path(source).name[:200]
    if os.access(".", os.W_OK):
        return Path(name + SUFFIX)
    return Path(tempfile.gettempdir(), f"{name}-{os.getuid()}{SUFFIX}")


def _memory_budget(options: Options, monitor: Monitor) -> int:
    asked = options.memory_bytes
    if asked is None:
        return int(_DEFAULT_MEMORY_SHARE * limits.available_memory())
    limit, owner = limits.memory_limit()
    if asked <= limit:
        return asked
    budget = int(_DEFAULT_MEMORY_SHARE * limit)
    monitor.note(
        f"--memory {format_size(asked)} is more than {owner} allows ({format_size(limit)}); "
        f"using {format_size(budget)}"
    )
    return budget
