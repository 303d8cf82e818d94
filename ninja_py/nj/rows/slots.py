"""Which rows of a store are free to write."""

import heapq
from collections.abc import Iterable


class Slots:
    """A slot that the last durable checkpoint names, or the one being written, is never free.

    The lowest free slot is taken first, so the store stays as small as it can.
    """

    def __init__(self, taken: Iterable[int] = (), are_saved: bool = False) -> None:
        in_use = set(taken)
        self._count = max(in_use, default=-1) + 1
        self._free = [slot for slot in range(self._count) if slot not in in_use]
        self._in_a_checkpoint = in_use if are_saved else set()
        # Released, but named by the newest checkpoint; and the same for the one before.
        self._held: list[int] = []
        self._held_by_the_older: list[int] = []

    @property
    def in_use(self) -> int:
        return self._count - len(self._free)

    def take(self) -> int:
        if self._free:
            return heapq.heappop(self._free)
        self._count += 1
        return self._count - 1

    def release(self, slot: int) -> None:
        if slot in self._in_a_checkpoint:
            self._in_a_checkpoint.remove(slot)
            self._held.append(slot)
        else:
            heapq.heappush(self._free, slot)

    def begin_checkpoint(self, named: Iterable[int]) -> None:
        self._in_a_checkpoint.update(named)
        self._held_by_the_older += self._held
        self._held = []

    def end_checkpoint(self) -> None:
        """The checkpoint is durable, so the slots that only older ones name are free."""
        while self._held_by_the_older:
            heapq.heappush(self._free, self._held_by_the_older.pop())
