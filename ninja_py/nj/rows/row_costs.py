"""Whether a joined row is quicker to rebuild than to store, by what each has lately taken.

Disks differ tenfold, and a shared one changes by the hour, so no plan could say. Both ways give
the same bits.
"""

import time
from collections.abc import Iterator
from contextlib import contextmanager

from ninja_py.compiled.simd import LANES

# How much of the past a new timing leaves standing.
_MEMORY = 0.995
# Fewer timings may be mostly those of compiling, or of opening files.
_FEWEST_TIMINGS = 50


class Pace:
    """The seconds that a unit of work has lately kept a thread, its waiting included.

    Any thread may time some work. If two end at once, a timing may be lost, which does no harm.
    """

    def __init__(self) -> None:
        self._seconds, self._units, self._timings = 0.0, 0.0, 0

    @property
    def seconds(self) -> float | None:
        return self._seconds / self._units if self._timings >= _FEWEST_TIMINGS else None

    def note(self, units: int, seconds: float) -> None:
        self._seconds = _MEMORY * self._seconds + seconds
        self._units = _MEMORY * self._units + units
        self._timings += 1

    @contextmanager
    def timing(self, units: int) -> Iterator[None]:
        began = time.perf_counter()
        yield
        self.note(units, time.perf_counter() - began)


class RowCosts:
    """A busy disk makes transfers wait, and busy cores make batches wait. So the load evens out."""

    def __init__(self) -> None:
        # The units are batches of lanes, and values of a row.
        self.replaying, self.writing, self.reading = Pace(), Pace(), Pace()

    def lanes_as_slow_as_storing(self, width: int) -> float:
        """For a row of so many values; 0 until that is known."""
        batch, write = self.replaying.seconds, self.writing.seconds
        if not batch or write is None:
            return 0
        return LANES * width * (write + (self.reading.seconds or write)) / batch
