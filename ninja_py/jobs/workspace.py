"""The files of a running job: its saved states, its stores and its scratch."""

import math
import shutil
from collections.abc import Callable, Iterator
from contextlib import ExitStack, closing, contextmanager
from pathlib import Path

from ninja_py.jobs.request import Request, check_same_job
from ninja_py.jobs.workdir.checkpoints import Checkpoints, LastSave, Save
from ninja_py.jobs.workdir.directory import Workdir
from ninja_py.jobs.workdir.migrations import upgrade_state
from ninja_py.monitor import Monitor
from ninja_py.options import Options
from ninja_py.storage.backends import BACKENDS, DISTANCES, Backend
from ninja_py.storage.file_rows import FileRows, ScratchRows
from ninja_py.storage.spool import SpoolRoom
from ninja_py.storage.state_file import StateReader, StateWriter, damaged


class Workspace:
    """Until `make_resumable`, nothing is saved and every store is a nameless scratch file.

    A `shared` workspace is one of several in a work directory. A job `owns_process` unless it
    runs inside another program.
    """

    def __init__(
        self, workdir: Workdir, monitor: Monitor, job: Request | None = None, shared: bool = False
    ) -> None:
        options = job.options if job else Options()
        self.workdir, self.monitor, self.owns_process = workdir, monitor, job and job.is_command
        self._last_save = LastSave(monitor.began)
        # Closes whatever the job opens.
        self.stack = ExitStack()
        self._backend = BACKENDS[options.store or "zarr"]
        self._checkpoint_seconds, self._shared = options.checkpoint_every, shared
        self.spool_room = SpoolRoom(self.scratch, options.disk_bytes or math.inf)

    @property
    def is_resumable(self) -> bool:
        return self.workdir.is_open

    @property
    def scratch(self) -> Path:
        """A folder for nameless files, on the work directory's disk."""
        path = self.workdir.path.absolute()
        return next(folder for folder in (path, *path.parents) if folder.is_dir())

    @contextmanager
    def closing_what_is_opened(self) -> Iterator[None]:
        """For a stage whose stores would else take their disk until the job ends."""
        of_the_job, self.stack = self.stack, ExitStack()
        try:
            with self.stack:
                yield
        finally:
            self.stack = of_the_job

    def free_disk(self) -> int:
        """The room on the work directory's disk, with what an earlier run of this job has used."""
        used = self.workdir.disk_used() if self.workdir.has_plan else 0
        return shutil.disk_usage(self.scratch).free + used

    def make_resumable(self, request: Request) -> None:
        """Open the work directory, and record the request in it."""
        if not self.workdir.is_open:
            self.workdir.open(self._shared)
            if self.workdir.has_progress:
                # Another job came and went while this one read its input.
                check_same_job(self.workdir.path, self.workdir.read_plan(), request)
        if not self.workdir.has_progress:
            self.workdir.delete_contents()
        self.workdir.write_plan(request.as_record())

    def saved(self, name: str) -> Path | None:
        """The path of this saved state, if there is one."""
        path = self.workdir / name
        return path if self.is_resumable and path.exists() else None

    @contextmanager
    def reading(self, name: str) -> Iterator[StateReader | None]:
        """This saved state as the present format has it, or None if there is none."""
        if (path := self.saved(name)) is None:
            yield None
            return
        with StateReader(path) as state:
            upgrade_state(state)
            yield state

    def checkpoints(
        self,
        name: str | None,
        save: Save,
        when_durable: Callable[[], None] = lambda: None,
        seconds: float | None = None,
    ) -> Checkpoints:
        path = self.workdir / name if name and self.is_resumable else None
        seconds = self._checkpoint_seconds if seconds is None else seconds

        def save_if_ours(state: StateWriter) -> Callable[[StateWriter], None]:
            self.workdir.check_still_ours(at_once=True)
            return save(state)

        return Checkpoints(path, seconds, self._last_save, self.monitor, save_if_ours, when_durable)

    def store_path(self, name: str) -> tuple[Backend, Path]:
        """A store keeps the kind that it was made with."""
        for backend in BACKENDS.values():
            if path := self.saved(name + backend.suffix):
                return backend, path
        return self._backend, self.workdir / (name + self._backend.suffix)

    def open_store(self, name: str, n: int) -> FileRows:
        """An n x n store: the one that an earlier run left under this name, or a new one."""
        backend, path = self.store_path(name)
        if not self.is_resumable:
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
