"""The compiler's settings for every kernel."""

import functools
import os
import signal
from collections.abc import Callable, Iterator
from contextlib import contextmanager, suppress
from typing import Any, TypeVar, cast

import numba
import numpy as np
from numba.core import event
from numba.extending import register_jitable

from ninja_py.compiled.cache import KernelCache

Function = TypeVar("Function", bound=Callable[..., Any])

# Casts for kernels, where a numpy integer is an ordinary `int`.
int64: Any = np.int64
uint64: Any = np.uint64

# Kernels never allocate, so they can do without numba's reference counts.
_SETTINGS = {"error_model": "numpy", "_nrt": False, "no_cfunc_wrapper": True}


def kernel(function: Function) -> Function:
    """Compile a function that Python calls, and kernels may. It releases the interpreter lock."""
    compiled = numba.njit(nogil=True, **_SETTINGS)(function)
    compiled._cache = KernelCache(function)
    return cast(Function, compiled)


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


@contextmanager
def compiling_meanwhile(compiled: Any, call: Callable[[], None]) -> Iterator[None]:
    """On a first run, have a second process `call` a kernel, which leaves it in the cache.

    It forks, so no other thread may be running. If the helper fails, we compile as usual.
    """
    cache: KernelCache = compiled._cache
    helper = None
    with suppress(OSError):
        if cache.awaits_its_first_entry():
            helper = os.fork()
    if helper == 0:
        try:
            os.closerange(0, 3)
            call()
        finally:
            os._exit(0)

    def wait() -> None:
        nonlocal helper
        running, helper = helper, None
        if running:
            with suppress(ChildProcessError):
                os.waitpid(running, 0)

    cache.before_loading = wait
    try:
        yield
    finally:
        if helper:
            with suppress(ProcessLookupError):
                os.kill(helper, signal.SIGKILL)
        wait()
