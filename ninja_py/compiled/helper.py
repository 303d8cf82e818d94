"""A second process that compiles, on a first run, what the job is about to need."""

import gc
import os
import tempfile
import threading
import time
from collections.abc import Callable, Iterator
from contextlib import ExitStack, contextmanager, suppress
from typing import Any

from ninja_py.compiled.cache import KernelCache

_SECONDS_BETWEEN_LOOKS = 0.02


@contextmanager
def compiling_meanwhile(compiled: Any, call: Callable[[], None], room: int) -> Iterator[None]:
    """If this kernel was never compiled, have a helper `call` it and others, for the cache.

    The helper leaves once the two processes hold `room` bytes together. A fork is safe only with
    one thread. With more, or if the helper fails, we compile as usual.
    """
    with ExitStack() as stack:
        if threading.active_count() == 1 and compiled.kernel_cache.awaits_its_first_entry():
            import multiprocessing

            # A worker of a pool may have no children.
            if not multiprocessing.current_process().daemon:
                with suppress(OSError):
                    KernelCache.turns = stack.enter_context(tempfile.TemporaryFile())
                    stack.callback(setattr, KernelCache, "turns", None)
                    fork = multiprocessing.get_context("fork")
                    helper = fork.Process(target=_help, args=(call, os.getpid(), room))
                    helper.start()
                    stack.callback(helper.join)
                    stack.callback(helper.kill)
        yield


def _help(call: Callable[[], None], parent: int, room: int) -> None:
    os.closerange(0, 3)
    gc.disable()
    threading.Thread(target=_leave_when_in_the_way, args=(parent, room), daemon=True).start()
    with suppress(Exception):
        call()


def _leave_when_in_the_way(parent: int, room: int) -> None:
    try:
        import psutil

        both = psutil.Process(parent), psutil.Process()
        while os.getppid() == parent and sum(each.memory_info().rss for each in both) < room:
            time.sleep(_SECONDS_BETWEEN_LOOKS)
    finally:
        os._exit(0)
