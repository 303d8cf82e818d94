"""The folders that hold compiled code, and clearing out that of other versions."""

import functools
import hashlib
import os
import re
import sys
import tempfile
import time
from collections import defaultdict
from contextlib import suppress
from pathlib import Path

import llvmlite
import numba
import numpy as np

from ninja_py.version import __version__

_LIBRARIES = sys.version, numba.__version__, llvmlite.__version__, np.__version__
# The name of each kernel's folder starts with this, and ends with its key.
VERSION = f"{__version__}-{hashlib.sha256(repr(_LIBRARIES).encode()).hexdigest()[:8]}-"
_FOLDER = re.compile(r"(.+-[0-9a-f]{8}-)?[0-9a-f]{20}")
_ENTRY = re.compile(r"[\w.<>]+-[0-9a-f]{20}(\.[0-9a-f]{8}\.partial)?")
# Another version that was used so lately may still be installed.
_SECONDS_KEPT = 7 * 24 * 3600


def named_root() -> Path | None:
    parent = os.environ.get("NUMBA_CACHE_DIR", "")
    return Path(parent, "ninja-py") if os.path.isabs(parent) else None


def readable_roots() -> list[Path]:
    """The named one serves even if it cannot be written, as in a container's image."""
    return [root for root in dict.fromkeys((named_root(), writable_root())) if root]


@functools.cache
def writable_root() -> Path | None:
    """The first usable place for compiled code, or None: then every run compiles."""
    # Whoever builds an image is seldom the user who runs it.
    if (named := named_root()) and _is_writable(named, mode=0o755):
        return named
    home = os.environ.get("XDG_CACHE_HOME") or os.path.expanduser("~/.cache")
    if os.path.isabs(home) and _is_writable(Path(home, "ninja-py")):
        return Path(home, "ninja-py")
    with suppress(OSError):
        shared = Path(tempfile.gettempdir(), f"ninja-py-cache-{os.getuid()}")
        # What is loaded from here is run, so nobody else may be able to write to it.
        if _is_writable(shared):
            status = shared.lstat()
            if status.st_uid == os.getuid() and not status.st_mode & 0o022:
                return shared
    return None


def _is_writable(folder: Path, mode: int = 0o700) -> bool:
    try:
        folder.mkdir(mode=mode, parents=True, exist_ok=True)
        tempfile.TemporaryFile(dir=folder).close()
    except OSError:
        return False
    return True


@functools.cache
def drop_other_versions(root: Path) -> None:
    """Those that have not run for a week. A run sets the time of each folder that it loads from."""
    folders, last_used = defaultdict(list), defaultdict[str | None, float](float)
    with suppress(OSError):
        for folder in root.iterdir():
            if (name := _FOLDER.fullmatch(folder.name)) and name[1] != VERSION:
                with suppress(OSError):
                    last_used[name[1]] = max(last_used[name[1]], folder.lstat().st_mtime)
                    folders[name[1]].append(folder)
    for version, used in last_used.items():
        if used < time.time() - _SECONDS_KEPT:
            for folder in folders[version]:
                _drop(folder)


def _drop(folder: Path) -> None:
    """Anything that is not named like our entries stays, and the folder with it."""
    with suppress(OSError):
        if not folder.is_symlink():
            for entry in folder.iterdir():
                if _ENTRY.fullmatch(entry.name):
                    entry.unlink(missing_ok=True)
            folder.rmdir()
