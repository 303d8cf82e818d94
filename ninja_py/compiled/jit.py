"""The compiler's settings for every kernel, and where compiled code is kept."""

import functools
import hashlib
import os
import re
import sys
import tempfile
from collections.abc import Callable, Iterator
from contextlib import contextmanager, suppress
from pathlib import Path
from typing import Any, TypeVar, cast

import llvmlite.binding
import numba
from numba.core import event
from numba.core.caching import FunctionCache
from numba.core.runtime import rtsys
from numba.extending import register_jitable

Function = TypeVar("Function", bound=Callable[..., Any])

_PACKAGE = Path(__file__).parent.parent
# Kernels never allocate, so they can do without numba's reference counts.
_SETTINGS = {"error_model": "numpy", "_nrt": False}


def kernel(function: Function) -> Function:
    """Compile a function that Python calls. It runs without the interpreter lock."""
    folder = _cache_folder(function)
    # numba reads this setting while it decorates; the user's own kernels keep theirs.
    theirs, numba.config.CACHE_DIR = numba.config.CACHE_DIR, str(folder or "")
    try:
        compiled = numba.njit(
            nogil=True, cache=folder is not None, no_cfunc_wrapper=True, **_SETTINGS
        )(function)
        if folder is not None:
            compiled._cache = _QuickCache(function)
    finally:
        numba.config.CACHE_DIR = theirs
    return cast(Function, compiled)


class _QuickCache(FunctionCache):
    """Loads a kernel without first importing all of numba's compiler, which takes a second."""

    def load_overload(self, signature: Any, context: Any) -> Any:
        rtsys.initialize(context)
        return super().load_overload(signature, _NeverRefreshed(context))


class _NeverRefreshed:
    def __init__(self, context: Any) -> None:
        self._context = context

    def __getattr__(self, name: str) -> Any:
        return getattr(self._context, name)

    def refresh(self) -> None:
        pass


def inline(function: Function) -> Function:
    """Mark a function that only kernels call; it is compiled into them."""
    return cast(Function, register_jitable(forceinline=True, **_SETTINGS)(function))


@contextmanager
def on_first_compile(notify: Callable[[], None]) -> Iterator[None]:
    """Call `notify` once if a kernel has to be compiled rather than loaded."""
    once = functools.cache(notify)

    class Listener(event.Listener):
        def on_start(self, _: object) -> None:
            once()

        def on_end(self, _: object) -> None:
            pass

    with event.install_listener("numba:compile", Listener()):
        yield


def _cache_folder(function: Callable[..., Any]) -> Path | None:
    """A folder for one version of a kernel's sources on one kind of processor.

    numba alone misses edits to the other files that a kernel draws on, and jobs that start
    together on unlike nodes can overwrite each other's entries in a shared index.
    """
    root = _cache_root()
    if root is None:
        return None
    modules = {function.__module__}
    modules.update(
        getattr(cell.cell_contents, "__module__", "") for cell in function.__closure__ or ()
    )
    digest = hashlib.sha256(_target().encode())
    for module in sorted(_with_imports(modules)):
        digest.update(_source(module))
    return root / digest.hexdigest()[:20]


def _with_imports(modules: set[str]) -> set[str]:
    found, waiting = set(), list(modules)
    while waiting:
        module = waiting.pop()
        if module not in found:
            found.add(module)
            waiting.extend(_imports(module))
    return found


@functools.cache
def _imports(module: str) -> list[str]:
    imports = re.findall(r"^from (ninja_py[\w.]*) import (.*)", _source(module).decode(), re.M)
    parents = [parent for parent, _ in imports]
    return parents + [f"{parent}.{name}" for parent, names in imports for name in names.split(", ")]


@functools.cache
def _source(module: str) -> bytes:
    path = _PACKAGE.parent.joinpath(*module.split(".")).with_suffix(".py")
    return path.read_bytes() if module.startswith("ninja_py.") and path.is_file() else b""


@functools.cache
def _target() -> str:
    settings = numba.config
    features = settings.CPU_FEATURES
    if features is None:
        with suppress(RuntimeError):
            features = llvmlite.binding.get_host_cpu_features().flatten()
    processor = settings.CPU_NAME or llvmlite.binding.get_host_cpu_name()
    return f"{sys.version} {numba.__version__} {processor} {features} {settings.BOUNDSCHECK}"


@functools.cache
def _cache_root() -> Path | None:
    """The first usable place for compiled code, or None: then every run compiles."""
    home = os.environ.get("XDG_CACHE_HOME") or os.path.expanduser("~/.cache")
    for parent in (os.environ.get("NUMBA_CACHE_DIR"), home):
        if parent and os.path.isabs(parent) and _is_writable(Path(parent, "ninja-py")):
            return Path(parent, "ninja-py")
    with suppress(OSError):
        shared = Path(tempfile.gettempdir(), f"ninja-py-cache-{os.getuid()}")
        # What is loaded from here is run, so nobody else may be able to write to it.
        if _is_writable(shared):
            status = shared.lstat()
            if status.st_uid == os.getuid() and not status.st_mode & 0o022:
                return shared
    return None


def _is_writable(folder: Path) -> bool:
    try:
        folder.mkdir(mode=0o700, parents=True, exist_ok=True)
        tempfile.TemporaryFile(dir=folder).close()
    except OSError:
        return False
    return True
