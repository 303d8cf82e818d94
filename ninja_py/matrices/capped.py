"""Pairs that have no distance of their own, and get a model's cap in its place.

A pair is capped if its formula is undefined or reaches the cap; and under --fragments join if it
shares no site.
"""

import math
from collections.abc import Callable
from contextlib import closing

import numpy as np

from ninja_py.arrays import Array
from ninja_py.matrices.passes import sweep
from ninja_py.matrices.source import DistanceSource


def count_cap(most_differences: int) -> float:
    """The cap of a model that counts: a pair that shares no site is further than any other."""
    most = np.float32(most_differences)
    return float(max(most + 1, np.nextafter(most, np.float32(np.inf))))


class CappedPairs:
    """`counts[i]` is how many of the counted taxa are at the cap from taxon i, if that is counted.

    The first pass that a job makes over the rows shows them to it, and later ones cost nothing.
    `report` is given the counts once they are complete. Copies are not counted.
    """

    def __init__(
        self, is_counted: Array, cap: float = math.inf,
        report: Callable[[Array], None] = lambda _: None,
    ) -> None:  # fmt: skip
        self.cap, self._is_counted, self._report = cap, is_counted, report
        self.counts = np.zeros(len(is_counted), np.int64)
        self.rows_done = 0 if cap < math.inf else len(is_counted)

    @property
    def is_complete(self) -> bool:
        return self.rows_done == len(self.counts)

    def count(self, first: int, rows: Array, largest: float | None = None) -> None:
        """Take the next rows, as far as their diagonal, and ignore any others."""
        if not first <= self.rows_done < first + len(rows):
            return
        # A NaN hides the largest.
        if not (rows.max() if largest is None else largest) < self.cap:
            for i in range(self.rows_done, first + len(rows)):
                row = rows[i - first, :i]
                if self._is_counted[i] and not row.max(initial=0) < self.cap:
                    is_capped = (row >= self.cap) & self._is_counted[:i]
                    self.counts[:i] += is_capped
                    self.counts[i] += np.count_nonzero(is_capped)
        self.take(self.counts, first + len(rows))

    def take(self, counts: Array, rows_done: int) -> None:
        """Go on from the counts of another pass, or of an earlier run, if that came further."""
        if rows_done > self.rows_done:
            self.counts[:], self.rows_done = counts, rows_done
            if self.is_complete:
                self._report(self.counts)

    def finish(self, source: DistanceSource, threads: int, pause: Callable[[], None]) -> None:
        """For a job that has made no whole pass."""
        if not self.is_complete:
            blocks = sweep(source, lambda _, rows: rows.max(), threads, self.rows_done, lower=True)
            with closing(blocks):
                for block in blocks:
                    self.count(*block)
                    pause()
