"""The work directory: what a job keeps so that it can go on after being killed."""

import fnmatch
import functools
import json
import os
import socket
import time
from collections.abc import Callable, Iterator
from contextlib import ExitStack, contextmanager, suppress
from dataclasses import asdict
from pathlib import Path
from typing import Any

from ninja_py.durable import (
    PARTIAL_SUFFIX,
    atomic_write,
    checksum,
    make_folder,
    remove,
    sync_path,
)
from ninja_py.errors import WorkdirError
from ninja_py.jobs.request import Request, can_be_recalled
from ninja_py.jobs.workdir import lock, owners
from ninja_py.jobs.workdir.migrations import FORMAT_OF_PLACING, FORMAT_OF_THE_DEFAULTS, upgrade_plan
from ninja_py.monitor import Monitor, Progress
from ninja_py.options import OPTIONS, Options
from ninja_py.storage.backends import BACKENDS
from ninja_py.storage.state_file import damaged

FORMAT_VERSION = 4
SUFFIX = ".ninja-work"

PLAN, LOCK, STATUS = "ninja-plan.json", "ninja.lock", "ninja-status.json"
JOINS, READING, BLOCKS, TRIANGLE = "joins.npz", "reading.npz", "blocks", "triangle.npz"
TREE, REPLICATES, PARTS, SLURM = "tree.npz", "replicates", "parts.npz", "slurm"
# A tree that grows before it is joined or refined; estimates of unknown pairs; the last placing.
GROWING, ESTIMATES, PLACING = "growing.npz", "estimates.npz", "placing.npz"
SPANNING, LIKELIHOOD = "spanning.npz", "likelihood.npz"
# Among jobs that share the directory, only one may join, and only one submit.
JOIN_LOCK, SUBMIT_LOCK = "ninja-join.lock", "ninja-submit.lock"
LEAVES, JOINED, WIDE = "leaves", "joined", "wide"
# Saved progress. It is deleted before the stores that it names.
_PROGRESS = (
    JOINS, READING, BLOCKS, TRIANGLE, TREE, REPLICATES, PARTS, GROWING, ESTIMATES, PLACING,
    SPANNING, LIKELIHOOD,
)  # fmt: skip
JOINED_STORES = tuple(name + kind.suffix for name in (JOINED, WIDE) for kind in BACKENDS.values())
_STORES = (*JOINED_STORES, *(LEAVES + kind.suffix for kind in BACKENDS.values()))
_CONTENTS = (*_PROGRESS, *_STORES, SLURM)
_LOCKS = (JOIN_LOCK, SUBMIT_LOCK, LOCK)

_SECONDS_BETWEEN_STATUS = 2.0
_SECONDS_BETWEEN_TURNS = 0.5


def is_our_name(name: str) -> bool:
    """Whether a job may write or delete what has this name in its work directory."""
    return name in (*_CONTENTS, PLAN, STATUS, *_LOCKS) or fnmatch.fnmatch(name, owners.CLAIMS)


class Workdir:
    """The folder may hold other files as well; we touch only the names above."""

    def __init__(self, path: Path, monitor: Monitor | None = None) -> None:
        self.path = path
        self.is_open = False
        self._monitor = monitor or Monitor()
        # The locks that we hold, and our claims to them.
        self._held = ExitStack()
        self._claims: list[owners.Claim] = []
        self._made_folder = path.name.endswith(SUFFIX)
        self._status_due, self._status_phase = 0.0, ""
        self._check_due = 0.0
        # The format in which the job was begun, which decides its defaults.
        self._first_format = FORMAT_VERSION

    def __truediv__(self, name: str) -> Path:
        return self.path / name

    @property
    def has_plan(self) -> bool:
        return (self / PLAN).exists()

    @property
    def has_progress(self) -> bool:
        return any((self / name).exists() for name in _PROGRESS)

    @property
    def has_older_defaults(self) -> bool:
        """Known once the plan has been read."""
        return self._first_format < FORMAT_OF_THE_DEFAULTS

    @property
    def was_begun_before_placing(self) -> bool:
        return self._first_format < FORMAT_OF_PLACING

    def open(self, shared: bool = False) -> None:
        """Make the folder if need be, and own it; or with `shared`, join other sharers."""
        self._made_folder |= not self.path.exists()
        make_folder(self.path)
        if not self.has_plan and (clash := next(filter(Path.exists, self._ours(_CONTENTS)), None)):
            raise WorkdirError(
                f"{clash}: the work directory has no {PLAN}, so this may not be ours to write "
                "over; delete it, or choose another --workdir"
            )
        try:
            self._held.enter_context(self._holding(LOCK, shared))
        except lock.Busy:
            who = next((f" ({owner})" for owner in self.running_jobs()), "")
            raise WorkdirError(
                f"{self.path}: another job is using this work directory{who}; "
                "wait for it, or choose another output or --workdir"
            ) from None
        self.is_open = True
        if not shared:
            for name in (*_CONTENTS, PLAN, STATUS):
                for path in self.path.glob(f".{name}.????????{PARTIAL_SUFFIX}"):
                    remove(path)

    @contextmanager
    def taking_turns(self, name: str, while_waiting: Callable[[], None]) -> Iterator[None]:
        """Hold one of the locks among sharers, waiting for it if need be."""
        with self._held.enter_context(ExitStack()) as turn:
            while True:
                with suppress(lock.Busy):
                    turn.enter_context(self._holding(name, shared=False))
                    break
                while_waiting()
                time.sleep(_SECONDS_BETWEEN_TURNS)
            yield

    def running_jobs(self) -> list[owners.Owner]:
        """The jobs that are running here, on any machine."""
        return owners.live_owners(self.path, LOCK)

    def is_running(self) -> bool:
        with suppress(lock.Unsupported):
            if lock.is_held(self / LOCK):
                return True
        return bool(self.running_jobs())

    @property
    def is_lost(self) -> bool:
        return any(claim.is_lost for claim in self._claims)

    def check_still_ours(self, at_once: bool = False) -> None:
        """Stop a job that was suspended for so long that another has taken its place."""
        if at_once or time.monotonic() >= self._check_due:
            if self.is_lost:
                raise WorkdirError(
                    f"{self.path}: this work directory was deleted, or taken over by another job "
                    "while this one stood still; if no other is running, start it again"
                )
            self._check_due = time.monotonic() + owners.SECONDS_BETWEEN_BEATS

    def read_plan(self) -> dict[str, Any]:
        path = self / PLAN
        if not self.has_plan:
            raise WorkdirError(
                f"{self.path}: this is not a work directory; a job that finishes removes its own"
            )
        try:
            record = json.loads(path.read_bytes())
            if record["format"] > FORMAT_VERSION:
                raise WorkdirError(
                    f"{path}: format version {record['format']} is newer than this release reads "
                    f"({FORMAT_VERSION}); upgrade ninja-py"
                )
            if record.pop("checksum") != _checksum(record):
                raise ValueError("it fails its checksum")
            upgrade_plan(record)
        except (ValueError, KeyError, TypeError) as error:
            raise damaged(path, str(error)) from error
        self._made_folder |= record["made_folder"]
        if self.has_progress:
            self._first_format = record["first_format"]
        return record["job"]

    def write_plan(self, job: dict[str, Any]) -> None:
        record = {
            "format": FORMAT_VERSION,
            "first_format": self._first_format,
            "made_folder": self._made_folder,
            "job": job,
        }
        write_record(self / PLAN, {**record, "checksum": _checksum(record)})

    def write_status(self, progress: Progress) -> None:
        now = time.time()
        if not self.is_open or (now < self._status_due and progress.phase == self._status_phase):
            return
        self._status_due, self._status_phase = now + _SECONDS_BETWEEN_STATUS, progress.phase
        status = {**asdict(progress), "time": now, "pid": os.getpid(), "host": socket.gethostname()}
        # The status is only for show, and no reason to stop.
        with suppress(OSError):
            write_record(self / STATUS, status, sync=False)

    def read_status(self) -> dict[str, Any]:
        with suppress(OSError, WorkdirError):
            return read_record(self / STATUS)
        return {}

    def disk_used(self) -> int:
        total = 0
        for top in self._ours(_CONTENTS):
            with suppress(OSError):
                for path in (top, *top.rglob("*")):
                    total += 512 * path.stat().st_blocks
        return total

    def delete(self, *names: str) -> None:
        """Delete in this order, which not even a power cut can change."""
        for name in names:
            if os.path.lexists(self / name):
                remove(self / name)
                sync_path(self.path)

    def delete_contents(self) -> None:
        self.delete(*_CONTENTS)

    def delete_all(self) -> None:
        """Remove what we put here, and the folder too if we made it and nothing else is in it."""
        for path in filter(os.path.lexists, self._ours((*_CONTENTS, PLAN))):
            remove(path)
            # The job is over, so a failed sync is no reason to leave the rest behind.
            with suppress(OSError):
                sync_path(self.path)
        for pattern in (STATUS, owners.CLAIMS, f".{owners.CLAIMS}.*{PARTIAL_SUFFIX}", *_LOCKS):
            for path in self.path.glob(pattern):
                remove(path)
        self.close()
        if self._made_folder:
            with suppress(OSError):
                self.path.rmdir()

    def close(self) -> None:
        """Let go of every lock. A forked worker does this so that it holds none of them."""
        self._held.close()
        self.is_open = False

    def _ours(self, names: tuple[str, ...]) -> list[Path]:
        return [self / name for name in names]

    @contextmanager
    def _holding(self, name: str, shared: bool) -> Iterator[None]:
        """Hold a lock with the kernel, and by a claim against other machines. Raises lock.Busy."""
        note_once = functools.cache(self._monitor.note)

        def wait_for(owner: owners.Owner) -> None:
            note_once(
                f"Waiting up to {owners.SILENT_SECONDS:.0f} s to see whether {owner} still uses "
                f"{self.path}"
            )
            self._monitor.stop_if_requested()

        with ExitStack() as stack:
            with suppress(lock.Unsupported):
                stack.enter_context(lock.holding(self / name, shared))
            claim = stack.enter_context(owners.claiming(self.path, name, shared, wait_for))
            self._claims.append(claim)
            stack.callback(self._claims.remove, claim)
            yield


def recorded_request(workdir: Path, changes: dict[str, Any]) -> Request:
    """The request of the job that left this work directory, with some options changed."""
    record = Workdir(workdir).read_plan()
    if not can_be_recalled(record):
        raise WorkdirError(
            f"{workdir}: this job cannot be started from its work directory alone; "
            "start it again as before, and it will go on"
        )
    if set(record["options"]) - set(OPTIONS):
        raise WorkdirError(f"{workdir}: a newer release began this job; upgrade ninja-py")
    return Request(
        record["command"],
        record["input"],
        Path(record["output"]) if record["output"] else None,
        Options(**{**record["options"], **changes}),
        workdir,
        more_sources=tuple(record["more_inputs"]),
        is_command=True,
    )


def read_record(path: Path) -> dict[str, Any]:
    """One of the directory's small JSON files; empty if it was never written."""
    try:
        return json.loads(path.read_bytes())
    except FileNotFoundError:
        return {}
    except ValueError as error:
        raise damaged(path, str(error)) from error


def write_record(path: Path, record: dict[str, Any], sync: bool = True) -> None:
    with atomic_write(path, sync) as file:
        file.write(json.dumps(record, indent=1).encode())


def _checksum(record: dict[str, Any]) -> int:
    return checksum(json.dumps(record, sort_keys=True).encode())
