"""What a kernel's machine code depends on: its sources, what it captured, and the processor."""

import functools
import hashlib
import os
import re
from collections.abc import Callable
from contextlib import suppress
from pathlib import Path
from types import FunctionType, ModuleType
from typing import Any

import numba
import numpy as np

from ninja_py.compiled.processors import Processor

_PACKAGE = Path(__file__).parent.parent
_IMPORT = re.compile(r"^from (ninja_py[\w.]*) import (\([^)]*\)|.*)|^import (ninja_py[\w.]*)", re.M)


class NoKey(Exception):
    """Nothing tells this kernel's code from another's, so it must not be cached."""


@functools.cache
def kernel_key(function: Callable[..., Any], processor: Processor) -> str:
    """A name that changes with any file that the kernel draws on, and any value that it captured.

    Raises NoKey for a kernel from outside the package, one that captured an object of an unknown
    kind, and one whose files were replaced while this process ran.
    """
    modules = {"ninja_py.compiled.lean_compiler"}
    digest = hashlib.sha256(f"{processor} {bool(numba.config.BOUNDSCHECK)}".encode())
    digest.update(repr(_described(function, modules, ())).encode())
    if not function.__module__.startswith("ninja_py."):
        raise NoKey
    for module in sorted(_with_imports(modules)):
        digest.update(_source(module))
    return digest.hexdigest()[:20]


def _described(value: Any, modules: set[str], within: tuple[Any, ...]) -> Any:
    """Plain values that stand for `value` in any process. Adds the modules met to `modules`."""
    # A kernel or an intrinsic stands for the function that it wraps.
    value = getattr(value, "py_func", None) or getattr(value, "__wrapped__", value)
    if isinstance(value, FunctionType):
        modules.add(value.__module__)
        name = value.__module__, value.__qualname__, value.__code__.co_firstlineno
        if value in within:
            return name
        captured = tuple(cell.cell_contents for cell in value.__closure__ or ())
        return name, _described((captured, value.__defaults__), modules, (*within, value))
    if isinstance(value, tuple):
        members = [_described(member, modules, within) for member in value]
        return _described(type(value), modules, within), members
    if isinstance(value, np.ndarray | np.generic):
        return str(value.dtype), value.shape, hashlib.sha256(value.tobytes()).hexdigest()
    if isinstance(value, type):
        modules.add(value.__module__)
        return value.__module__, value.__qualname__
    if isinstance(value, ModuleType):
        modules.add(value.__name__)
        return value.__name__
    if value is None or isinstance(value, int | float | str | bytes | np.dtype | numba.types.Type):
        return repr(value)
    raise NoKey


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
    """The package's modules that this one imports, among names that are no modules."""
    found = []
    for parent, names, whole in _IMPORT.findall(_source(module).decode()):
        found += [parent or whole, *(f"{parent}.{name}" for name in re.findall(r"\w+", names))]
    return found


def _stamp(path: str) -> tuple[int, int, int]:
    status = os.stat(path)
    return status.st_ino, status.st_size, status.st_mtime_ns


# Taken before any kernel is imported. A file that differs later may not be the code that we run.
_STAMPS_AT_IMPORT = {path: _stamp(path) for path in map(str, _PACKAGE.rglob("*.py"))}


@functools.cache
def _source(module: str) -> bytes:
    """The text that this process imported for a module of the package; empty for other names."""
    if not module.startswith("ninja_py."):
        return b""
    path = f"{_PACKAGE.parent.joinpath(*module.split('.'))}.py"
    if path not in _STAMPS_AT_IMPORT and not os.path.exists(path):
        return b""
    with suppress(OSError):
        text = Path(path).read_bytes()
        if _stamp(path) == _STAMPS_AT_IMPORT.get(path):
            return text
    raise NoKey
