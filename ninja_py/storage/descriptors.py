"""Descriptors for more files than a process may have open."""

import math
import os
import resource
from collections.abc import Callable


class Descriptors:
    """Keeps numbered files open while the process has descriptors to spare.

    The others are opened for each use. Any thread may `take` one, and must then `give_back`.
    """

    def __init__(self, open_file: Callable[[int], int]) -> None:
        self._open_file = open_file
        self._kept: dict[int, int] = {}
        limit = resource.getrlimit(resource.RLIMIT_NOFILE)[0]
        self._most_open = math.inf if limit == resource.RLIM_INFINITY else limit // 2

    def take(self, file: int) -> int:
        if (descriptor := self._kept.get(file)) is None:
            descriptor = self._open_file(file)
            # A new descriptor is the lowest free number, so it counts what the process has open.
            if descriptor < self._most_open:
                self.keep(file, descriptor)
        return descriptor

    def give_back(self, file: int, descriptor: int) -> None:
        if self._kept.get(file) != descriptor:
            os.close(descriptor)

    def keep(self, file: int, descriptor: int) -> None:
        # Another thread may have opened the file first; `give_back` then closes this one.
        self._kept.setdefault(file, descriptor)

    def close(self) -> None:
        while self._kept:
            os.close(self._kept.popitem()[1])
