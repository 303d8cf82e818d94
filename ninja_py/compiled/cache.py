"""Where compiled code is kept between runs."""

import functools
import hashlib
import os
import pickle
import re
import secrets
import sys
import tempfile
from collections.abc import Callable
from contextlib import suppress
from pathlib import Path
from typing import Any

import llvmlite.binding
import numba
from numba.core import serialize, sigutils
from numba.core.caching import NullCache
from numba.core.compiler import CompileResult
from numba.core.runtime import rtsys

_PACKAGE = Path(__file__).parent.parent


class KernelCache(NullCache):
    """One file for each kernel and signature, put there by a rename.

    numba's own cache numbers its files in an index, so jobs that start together can load each
    other's code. It also imports the whole compiler before it loads anything.
    """

    def __init__(self, function: Callable[..., Any]) -> None:
        self._function = function
        self.before_loading: Callable[[], None] = lambda: None

    def awaits_its_first_entry(self) -> bool:
        folder = _cache_folder(self._function)
        return folder is not None and not any(folder.glob(f"{self._function.__qualname__}-*"))

    def load_overload(self, signature: Any, context: Any) -> Any:
        self.before_loading()
        path = self._path(signature)
        try:
            content = path.read_bytes() if path else b""
        except OSError:
            return None
        if hashlib.sha256(content[32:]).digest() != content[:32]:
            return None
        rtsys.initialize(context)
        return CompileResult._rebuild(_NeverRefreshed(context), *pickle.loads(content[32:]))

    def save_overload(self, signature: Any, result: Any) -> None:
        path = self._path(signature)
        if path and not result.library.has_dynamic_globals:
            content = serialize.dumps(result._reduce())
            # A full quota only means compiling again next time.
            with suppress(OSError):
                path.parent.mkdir(exist_ok=True)
                _put(path, hashlib.sha256(content).digest() + content)

    def _path(self, signature: Any) -> Path | None:
        folder = _cache_folder(self._function)
        arguments = sigutils.normalize_signature(signature)[0]
        digest = hashlib.sha256(repr(tuple(map(str, arguments))).encode()).hexdigest()[:20]
        return folder / f"{self._function.__qualname__}-{digest}" if folder else None


def _put(path: Path, content: bytes) -> None:
    """The file appears whole, whoever else is writing it."""
    partial = path.with_name(f".{path.name}.{secrets.token_hex(4)}")
    try:
        partial.write_bytes(content)
        os.replace(partial, path)
    finally:
        partial.unlink(missing_ok=True)


class _NeverRefreshed:
    def __init__(self, context: Any) -> None:
        self._context = context

    def __getattr__(self, name: str) -> Any:
        return getattr(self._context, name)

    def refresh(self) -> None:
        pass


@functools.cache
def _cache_folder(function: Callable[..., Any]) -> Path | None:
    """A folder for one version of a kernel's sources on one kind of processor.

    The sources include every file that the kernel draws on.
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
def processor_features() -> str:
    """As LLVM lists those that we compile for: "+avx2,-avx512f,..."."""
    if numba.config.CPU_FEATURES is not None:
        return numba.config.CPU_FEATURES
    with suppress(RuntimeError):
        return llvmlite.binding.get_host_cpu_features().flatten()
    return ""


@functools.cache
def _target() -> str:
    processor = numba.config.CPU_NAME or llvmlite.binding.get_host_cpu_name()
    checks = numba.config.BOUNDSCHECK
    return f"{sys.version} {numba.__version__} {processor} {processor_features()} {checks}"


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
