"""Threads that fill buffers of the row cache ahead of the join loop."""

from collections.abc import Callable
from concurrent.futures import Future, ThreadPoolExecutor
from typing import NamedTuple

from ninja_py.arrays import Array


class _Task(NamedTuple):
    fill: Callable[[], None]
    places: Array


class Fetchers:
    """A buffer is busy from `start` until the join loop's thread has seen its task end.

    With no `threads`, every task is done at once.
    """

    def __init__(self, threads: int, is_busy: Array) -> None:
        self.threads = threads
        self._pool = ThreadPoolExecutor(max(threads, 1))
        self._is_busy = is_busy
        self._tasks: dict[Future[None], _Task] = {}

    def start(self, fill: Callable[[], None], places: Array, at_once: bool) -> None:
        self._is_busy[places] = True
        if at_once or not self.threads:
            fill()
            self._is_busy[places] = False
        else:
            self._tasks[self._pool.submit(fill)] = _Task(fill, places)

    def collect(self) -> None:
        """Take over the buffers of the tasks that are done."""
        for future in [future for future in self._tasks if future.done()]:
            self._finish(future)

    def wait_for(self, places: Array) -> None:
        """Until no task holds any of these buffers. Meanwhile this thread does tasks too."""
        wanted = set(places.tolist())
        for future, task in list(self._tasks.items()):
            if future in self._tasks and not wanted.isdisjoint(task.places.tolist()):
                while future.running() and (
                    other := next(filter(Future.cancel, self._tasks), None)
                ):
                    self._finish(other)
                future.cancel()
                self._finish(future)
        self.collect()

    def close(self) -> None:
        self._pool.shutdown(cancel_futures=True)

    def _finish(self, future: Future[None]) -> None:
        fill, places = self._tasks.pop(future)
        if future.cancelled():
            fill()
        else:
            future.result()
        self._is_busy[places] = False
