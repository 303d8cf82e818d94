"""The room on a disk: what is free, as far as the user's and the group's quotas allow.

The free space that a file system reports takes in a folder's (project) quota, but not these.
"""

import ctypes
import functools
import os
import re
import shutil
import stat
import subprocess
import sys
import time
from contextlib import suppress
from pathlib import Path

import psutil

from ninja_py.sizes import KIB

_USER, _GROUP = 0, 1
# From linux/quota.h: the request, and the 64-bit words of `struct if_dqblk`.
_GET_QUOTA, _ANSWER_WORDS = 0x800007, 9
_PATIENCE_SECONDS, _SECONDS_AN_ANSWER_HOLDS = 5.0, 10.0
# Both `lfs quota` and `quota` give kibibytes used, starred when over, and the two limits.
_USED_SOFT_HARD = re.compile(r"(?:^|\s)(\d+)\*?\s+(\d+)\s+(\d+)\s")


def free_disk(folder: Path) -> int:
    rooms = [shutil.disk_usage(folder).free]
    if sys.platform == "linux" and (mount := _mount_of(folder)):
        about = folder.stat()
        group = about.st_gid if about.st_mode & stat.S_ISGID else os.getegid()
        for kind, whose in ((_USER, os.geteuid()), (_GROUP, group)):
            if (room := _quota_room(*mount, kind, whose)) is not None:
                rooms.append(room)
    return min(rooms)


def room_in_report(report: str) -> int | None:
    """The bytes left by what a quota command printed; None if it names no limit."""
    match = _USED_SOFT_HARD.search(report)
    return _room(*(KIB * int(figure) for figure in match.groups())) if match else None


def _room(used: int, soft: int, hard: int) -> int | None:
    # A soft limit may be passed for some days, which is long enough for a job.
    limit = hard or soft
    return max(limit - used, 0) if limit else None


def _mount_of(folder: Path) -> tuple[str, str, str] | None:
    """The device, the mount point and the type of the file system that holds a folder."""
    with suppress(OSError):
        mounts = {mount.mountpoint: mount for mount in psutil.disk_partitions(all=True)}
        real = folder.resolve()
        for point in map(str, (real, *real.parents)):
            if point in mounts:
                return mounts[point].device, point, mounts[point].fstype
    return None


def _quota_room(device: str, point: str, file_system: str, kind: int, whose: int) -> int | None:
    """None where there is no quota, or it cannot be learnt."""
    who = ["-u" if kind == _USER else "-g", str(whose)]
    if file_system == "lustre":
        return _ask_program("lfs", "quota", "-q", *who, point)
    if file_system.startswith("nfs"):
        return _ask_program("quota", "--no-wrap", "--verbose", f"--filesystem={point}", *who)
    return _ask_kernel(device, kind, whose)


def _ask_program(*command: str) -> int | None:
    # A program that builds many small trees should not wait for the file server each time.
    return _answer(command, time.monotonic() // _SECONDS_AN_ANSWER_HOLDS)


@functools.lru_cache(maxsize=8)
def _answer(command: tuple[str, ...], _period: float) -> int | None:
    try:
        done = subprocess.run(
            command, stdin=subprocess.DEVNULL, capture_output=True, timeout=_PATIENCE_SECONDS
        )
    except (OSError, subprocess.TimeoutExpired):
        return None
    return room_in_report(done.stdout.decode(errors="replace"))


def _ask_kernel(device: str, kind: int, whose: int) -> int | None:
    answer = (ctypes.c_uint64 * _ANSWER_WORDS)()
    request = ctypes.c_uint(_GET_QUOTA << 8 | kind)
    if ctypes.CDLL(None).quotactl(request, os.fsencode(device), ctypes.c_uint(whose), answer):
        return None
    hard, soft, used = answer[:3]
    return _room(used, KIB * soft, KIB * hard)
