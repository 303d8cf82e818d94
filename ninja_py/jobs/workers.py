"""Helpers that work through tasks beside the caller, who does whatever they leave undone.

Small joins hold the interpreter lock, so a helper is a process where that is safe. It is forked,
to share the input's memory. A program with other threads must not fork, and gets threads.
"""

import multiprocessing
import os
import threading
from collections.abc import Callable, Iterator, Sequence
from contextlib import ExitStack, contextmanager, suppress
from typing import TypeVar

from ninja_py.monitor import Monitor

Task = TypeVar("Task")


def can_fork() -> bool:
    return threading.active_count() == 1 and not multiprocessing.current_process().daemon


@contextmanager
def helping(
    work: Callable[[Task, Monitor], None],
    shares: Sequence[Sequence[Task]],
    in_each_process: Callable[[], None] = lambda: None,
) -> Iterator[None]:
    """Within the block, one helper works through each share. At its end they are stopped."""
    forks = can_fork()
    with ExitStack() as helpers:
        for share in shares:
            helper = _process(work, share, in_each_process) if forks else _thread(work, share)
            helpers.enter_context(helper)
        yield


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
) -> Iterator[None]:
    parent = os.getpid()

    def stop_if_orphaned(_: object) -> None:
        monitor.stop_requested = os.getppid() != parent

    def run() -> None:
        prepare()
        _work_through(work, share, monitor)

    monitor = Monitor(stop_if_orphaned)
    process = multiprocessing.get_context("fork").Process(target=run, daemon=True)
    process.start()
    try:
        yield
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
