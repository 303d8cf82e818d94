"""The compiler's settings for every kernel."""

from collections.abc import Callable, Iterator
from contextlib import contextmanager
from typing import Any, TypeVar, cast

import numba
import numpy as np
from numba.core import event
from numba.extending import register_jitable

from ninja_py.compiled.cache import KernelCache

try:
    from ninja_py.compiled.lean_compiler import InlineCompiler, KernelCompiler, SubroutineCompiler

    _OF_KERNELS = {"pipeline_class": KernelCompiler}
    _OF_INLINES = {"pipeline_class": InlineCompiler}
    _OF_SUBROUTINES = {"pipeline_class": SubroutineCompiler}
except ImportError:  # numba has moved a private name. Its own compiler is only slower.
    _OF_KERNELS = _OF_INLINES = _OF_SUBROUTINES = {}

Function = TypeVar("Function", bound=Callable[..., Any])

# Casts for kernels, where a numpy integer is an ordinary `int`.
int64: Any = np.int64
uint64: Any = np.uint64

# Kernels never allocate, so they can do without numba's reference counts.
_SETTINGS = {"error_model": "numpy", "_nrt": False, "no_cfunc_wrapper": True}
# All that this process has made.
KERNELS: list[Any] = []


def kernel(function: Function) -> Function:
    """Compile a function that Python calls, and kernels may. It releases the interpreter lock."""
    compiled = numba.njit(nogil=True, **_OF_KERNELS, **_SETTINGS)(function)
    compiled.kernel_cache = KernelCache(function)
    KERNELS.append(compiled)
    try:
        from ninja_py.compiled.numba_hook import attach

        attach(compiled.kernel_cache, compiled)
    except Exception as error:  # The hook rests on numba's private names.
        KernelCache.give_up(error)
    return cast(Function, compiled)


def inline(function: Function) -> Function:
    """Mark a function that only kernels call; it is compiled into them."""
    return cast(Function, register_jitable(forceinline=True, **_OF_INLINES, **_SETTINGS)(function))


def subroutine(function: Function) -> Function:
    """Like `inline`, for a long function: a kernel has one copy of it, however often it calls."""
    mark = register_jitable(forceinline=False, **_OF_SUBROUTINES, **_SETTINGS)
    return cast(Function, mark(function))


@contextmanager
def around_compiling(before: Callable[[], None], after: Callable[[], None]) -> Iterator[None]:
    """Call these two whenever a kernel has to be compiled."""

    class Listener(event.Listener):
        def on_start(self, _: object) -> None:
            before()

        def on_end(self, _: object) -> None:
            after()

    with event.install_listener("numba:compile", Listener()):
        yield
