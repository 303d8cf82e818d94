"""The work directory: what a job keeps so that it can go on after being killed."""

import json
import os
import socket
import time
from collections.abc import Callable, Iterator
from contextlib import ExitStack, contextmanager, suppress
from dataclasses import asdict
from pathlib import Path
from typing import Any

import psutil

from ninja_py.errors import WorkdirError
from ninja_py.jobs import lock
from ninja_py.monitor import Progress
from ninja_py.storage.backends import BACKENDS, remove
from ninja_py.storage.durable import PARTIAL_SUFFIX, atomic_write, checksum
from ninja_py.storage.state_file import damaged

FORMAT_VERSION = 1
SUFFIX = ".ninja-work"

PLAN, LOCK, STATUS = "ninja-plan.json", "ninja.lock", "ninja-status.json"
JOINS, READING, BLOCKS = "joins.npz", "reading.npz", "blocks"
TREE, REPLICATES, PARTS, SLURM = "tree.npz", "replicates", "parts.npz", "slurm"
# Among jobs that share the directory, only one may join, and only one submit.
JOIN_LOCK, SUBMIT_LOCK = "ninja-join.lock", "ninja-submit.lock"
LEAVES, JOINED, WIDE = "leaves", "joined", "wide"
# Saved progress. It is deleted before the stores that it names.
_PROGRESS = (JOINS, READING, BLOCKS, TREE, REPLICATES, PARTS)
JOINED_STORES = tuple(name + kind.suffix for name in (JOINED, WIDE) for kind in BACKENDS.values())
_STORES = (*JOINED_STORES, *(LEAVES + kind.suffix for kind in BACKENDS.values()))
_CONTENTS = (*_PROGRESS, *_STORES, SLURM)

_SECONDS_BETWEEN_STATUS = 2.0
# Without locks, an owner on another host counts as dead after this long in silence.
_SILENT_SECONDS = 120.0


class Workdir:
    """The folder may hold other files as well; we touch only the names above."""

    def __init__(self, path: Path) -> None:
        self.path = path
        self.is_open = False
        self._descriptor: int | None = None
        self._made_folder = path.name.endswith(SUFFIX)
        self._status_due, self._status_phase = 0.0, ""

    def __truediv__(self, name: str) -> Path:
        return self.path / name

    @property
    def has_plan(self) -> bool:
        return (self / PLAN).exists()

    @property
    def has_progress(self) -> bool:
        return any((self / name).exists() for name in _PROGRESS)

    def open(self, shared: bool = False) -> None:
        """Make the folder if need be, and own it; or with `shared`, join other sharers."""
        self._made_folder |= not self.path.exists()
        self.path.mkdir(parents=True, exist_ok=True)
        if not self.has_plan and (clash := next(filter(Path.exists, self._ours(_CONTENTS)), None)):
            raise WorkdirError(
                f"{clash}: the work directory has no {PLAN}, so this may not be ours to write "
                "over; delete it, or choose another --workdir"
            )
        try:
            self._descriptor = lock.acquire(self / LOCK, shared)
        except (lock.Busy, lock.Unsupported) as refusal:
            if isinstance(refusal, lock.Busy) or (not shared and self._owner_seems_alive()):
                owner = self.read_status()
                who = f" (process {owner['pid']} on {owner['host']})" if owner else ""
                raise WorkdirError(
                    f"{self.path}: another job is using this work directory{who}; "
                    "wait for it, or choose another output or --workdir"
                ) from None
        self.is_open = True
        if not shared:
            self.delete_partial_files()

    @contextmanager
    def taking_turns(self, name: str, while_waiting: Callable[[], None]) -> Iterator[None]:
        """Hold one of the locks among sharers, waiting for it if need be."""
        with ExitStack() as stack:
            while True:
                try:
                    stack.callback(os.close, lock.acquire(self / name))
                    break
                except lock.Busy:
                    while_waiting()
                except lock.Unsupported:
                    if name != JOIN_LOCK or not self._owner_seems_alive():
                        break
                    time.sleep(1)
                    while_waiting()
            yield

    def is_running(self) -> bool:
        try:
            return lock.is_held(self / LOCK)
        except lock.Unsupported:
            return self._owner_seems_alive()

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
        except (ValueError, KeyError, TypeError) as error:
            raise damaged(path, str(error)) from error
        self._made_folder |= record["made_folder"]
        return record["job"]

    def write_plan(self, job: dict[str, Any]) -> None:
        record = {"format": FORMAT_VERSION, "made_folder": self._made_folder, "job": job}
        with atomic_write(self / PLAN) as file:
            file.write(json.dumps({**record, "checksum": _checksum(record)}, indent=1).encode())

    def write_status(self, progress: Progress) -> None:
        now = time.time()
        if not self.is_open or (now < self._status_due and progress.phase == self._status_phase):
            return
        self._status_due, self._status_phase = now + _SECONDS_BETWEEN_STATUS, progress.phase
        status = {**asdict(progress), "time": now, "pid": os.getpid(), "host": socket.gethostname()}
        # The status is only for show, and no reason to stop.
        with suppress(OSError), atomic_write(self / STATUS, sync=False) as file:
            file.write(json.dumps(status).encode())

    def read_status(self) -> dict[str, Any] | None:
        try:
            return json.loads((self / STATUS).read_bytes())
        except (OSError, ValueError):
            return None

    def disk_used(self) -> int:
        total = 0
        for top in self._ours(_CONTENTS):
            with suppress(OSError):
                for path in (top, *top.rglob("*")):
                    total += 512 * path.stat().st_blocks
        return total

    def delete(self, *names: str) -> None:
        for name in names:
            remove(self / name)

    def delete_partial_files(self) -> None:
        for name in (*_CONTENTS, PLAN, STATUS):
            for path in self.path.glob(f".{name}.????????{PARTIAL_SUFFIX}"):
                remove(path)

    def delete_contents(self) -> None:
        self.delete(*_CONTENTS)

    def delete_all(self) -> None:
        """Remove what we put here, and the folder too if we made it and nothing else is in it."""
        self.delete(*_CONTENTS, STATUS, PLAN, JOIN_LOCK, SUBMIT_LOCK, LOCK)
        self.close()
        if self._made_folder:
            with suppress(OSError):
                self.path.rmdir()

    def close(self) -> None:
        if self._descriptor is not None:
            os.close(self._descriptor)
        self._descriptor, self.is_open = None, False

    def _ours(self, names: tuple[str, ...]) -> list[Path]:
        return [self / name for name in names]

    def _owner_seems_alive(self) -> bool:
        owner = self.read_status()
        if owner is None:
            return False
        if owner["host"] == socket.gethostname():
            return owner["pid"] != os.getpid() and psutil.pid_exists(owner["pid"])
        return time.time() - owner["time"] < _SILENT_SECONDS


def _checksum(record: dict[str, Any]) -> int:
    return checksum(json.dumps(record, sort_keys=True).encode())
