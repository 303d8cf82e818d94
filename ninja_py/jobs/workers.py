"""Helpers that work through tasks beside the caller, who does whatever they leave undone.

Small joins hold the interpreter lock, so a helper is a process where that is safe. It is forked,
to share the input's memory. A program with other threads must not fork, and gets threads.
"""

import multiprocessing
import os
import threading
import time
import warnings
from collections.abc import Callable, Iterator, Sequence
from contextlib import ExitStack, contextmanager, suppress
from typing import TypeVar

import psutil

from ninja_py.jobs.limits import memory_with
from ninja_py.jobs.owners import Heart
from ninja_py.jobs.workspace import Workspace
from ninja_py.monitor import Monitor

Task = TypeVar("Task")
# Among a monitor's counts.
PEAK_WITH_HELPERS = "peak_memory_with_helpers"
# Measuring walks the processes' page tables, so it may take only this share of the time.
_MEASURING_SHARE = 0.01


def can_fork(owns_process: bool = False) -> bool:
    """In a process of our own the only other threads are libraries', idle between our calls."""
    threads = [thread for thread in threading.enumerate() if not isinstance(thread, Heart)]
    return (owns_process or len(threads) == 1) and not multiprocessing.current_process().daemon


@contextmanager
def helping(
    work: Callable[[Task, Monitor], None], shares: Sequence[Sequence[Task]], workspace: Workspace
) -> Iterator[None]:
    """Within the block, one helper works through each share. At its end they are stopped."""
    forks = can_fork(workspace.owns_process)
    with ExitStack() as helpers:
        pids = []
        # Where the system allows no more processes or threads, the caller has more left to do.
        with suppress(OSError, RuntimeError):
            for share in shares:
                if forks:
                    pids.append(
                        helpers.enter_context(_process(work, share, workspace.workdir.close))
                    )
                else:
                    helpers.enter_context(_thread(work, share))
        workspace.monitor.counts["helper_processes"] += len(pids)
        if pids:
            helpers.enter_context(_measuring(pids, workspace.monitor))
        yield


@contextmanager
def _measuring(pids: list[int], monitor: Monitor) -> Iterator[None]:
    """Sample the memory of all the processes together, whenever the job tells of progress."""
    due = 0.0

    def measure(_: object = None) -> None:
        nonlocal due
        if (began := time.monotonic()) >= due:
            cpu_before = time.thread_time()
            with suppress(psutil.Error):
                peak = max(monitor.counts[PEAK_WITH_HELPERS], memory_with(pids))
                monitor.counts[PEAK_WITH_HELPERS] = peak
            due = began + (time.thread_time() - cpu_before) / _MEASURING_SHARE

    measure()
    monitor.listeners.append(measure)
    try:
        yield
    finally:
        monitor.listeners.remove(measure)


def _work_through(
    work: Callable[[Task, Monitor], None], share: Sequence[Task], monitor: Monitor
) -> None:
    # The caller repeats a task that failed here, and then reports the failure itself.
    with suppress(Exception):
        for task in share:
            work(task, monitor)


@contextmanager
def _process(
    work: Callable[[Task, Monitor], None], share: Sequence[Task], prepare: Callable[[], None]
) -> Iterator[int]:
    """Gives the helper's process id."""
    parent = os.getpid()

    def stop_if_orphaned(_: object) -> None:
        monitor.stop_requested = os.getppid() != parent

    def run() -> None:
        prepare()
        _work_through(work, share, monitor)

    monitor = Monitor(stop_if_orphaned)
    process = multiprocessing.get_context("fork").Process(target=run, daemon=True)
    with warnings.catch_warnings():
        # Python 3.12 warns of any other thread; `can_fork` has looked at which they are.
        warnings.filterwarnings("ignore", ".*multi-threaded", DeprecationWarning)
        process.start()
    try:
        yield process.pid or 0
    finally:
        process.kill()
        process.join()


@contextmanager
def _thread(work: Callable[[Task, Monitor], None], share: Sequence[Task]) -> Iterator[None]:
    monitor = Monitor()
    thread = threading.Thread(target=_work_through, args=(work, share, monitor))
    thread.start()
    try:
        yield
    finally:
        monitor.stop_requested = True
        thread.join()
