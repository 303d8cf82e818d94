"""Keeping the places of retired rows unwritten for as long as a checkpoint names them."""

from abc import ABC, abstractmethod
from collections.abc import Iterable


class Holds(ABC):
    """A place that the last durable checkpoint names, or the one being written, is never freed."""

    def __init__(self, saved: Iterable[int] = ()) -> None:
        self._in_a_checkpoint = set(saved)
        # Released, but named by the newest checkpoint; and the same for the one before.
        self._held: list[int] = []
        self._held_by_the_older: list[int] = []

    def release(self, place: int) -> None:
        if place in self._in_a_checkpoint:
            self._in_a_checkpoint.remove(place)
            self._held.append(place)
        else:
            self._free(place)

    def begin_checkpoint(self, named: Iterable[int]) -> None:
        self._in_a_checkpoint.update(named)
        self._held_by_the_older += self._held
        self._held = []

    def end_checkpoint(self) -> None:
        """The checkpoint is durable, so the places that only older ones name are free."""
        while self._held_by_the_older:
            self._free(self._held_by_the_older.pop())

    @abstractmethod
    def _free(self, place: int) -> None:
        """The place may be written again."""
