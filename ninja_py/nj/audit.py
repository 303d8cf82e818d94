"""Brute-force checks of chosen joins while the job runs."""

from collections.abc import Callable
from contextlib import closing

import numpy as np

from ninja_py.arrays import Array
from ninja_py.compiled.jit import kernel
from ninja_py.compiled.simd import LANES, convert, lane_max, lane_sum, load, maximum
from ninja_py.errors import AuditError
from ninja_py.monitor import Monitor
from ninja_py.nj.rows.matrix import Matrix

# What "exact" means, as a share of the largest distance.
TOLERANCE = 1e-6


class Audit:
    """Checks `count` random joins against every live pair, sharing no code with the searches."""

    def __init__(self, matrix: Matrix, count: int, threads: int, monitor: Monitor) -> None:
        searched = max(matrix.clusters.n - 3, 0)
        # Seeded, so that a resumed job checks the joins that it would have checked anyway.
        random = np.random.default_rng(searched)
        self._joins = np.sort(random.choice(searched, min(count, searched), replace=False))
        self._matrix, self._threads, self._monitor = matrix, threads, monitor

    def joins_before_the_next(self) -> int:
        clusters = self._matrix.clusters
        coming = self._joins[np.searchsorted(self._joins, clusters.joins) :]
        return int(coming[0]) - clusters.joins if len(coming) else clusters.live

    def check(self, join: Callable[[], None]) -> None:
        """Call `join`, and compare the join that it records with all that it could have made."""
        clusters = self._matrix.clusters
        u = clusters.t[: clusters.live] * clusters.scale
        with self._monitor.phase("auditing", clusters.live):
            found = self._scan(u)
        if found is None:
            return
        least, error = found
        join()
        p = clusters.joins - 1
        step, d = clusters.steps[p], clusters.table().lengths[p].sum()
        chosen, allowed = d - u[step["x"]] - u[step["y"]], TOLERANCE * clusters.largest_distance
        if not (abs(chosen - least) <= allowed and error <= allowed):
            raise AuditError(
                f"audit failed: join {p + 1} is not a minimum (it scores {chosen:.9g}, the best "
                f"pair {least:.9g}; mean distances are off by {error:.3g}). No tree was written; "
                "please report this"
            )
        self._monitor.counts["joins_audited"] += 1

    def _scan(self, u: Array) -> tuple[float, float] | None:
        """The smallest δ, and the largest error in the u that it rests on; None if stopped."""
        scale, live = self._matrix.clusters.scale, len(u)

        def scan(first: int, rows: Array) -> list[tuple[float, float]]:
            found = []
            for column, row in enumerate(rows, first):
                total, lowest = _sum_and_least(row[:live], u, column)
                found.append((lowest - u[column], abs(total * scale - u[column])))
            return found

        by_row: list[tuple[float, float]] = []
        with closing(self._matrix.sweep(scan, self._threads)) as blocks:
            for _, _, found in blocks:
                by_row += found
                self._monitor.update(len(by_row))
                if self._monitor.stop_requested:
                    return None
        deltas, errors = np.array(by_row).T
        return deltas.min(), errors.max()


@kernel
def _sum_and_least(row: Array, u: Array, own: int) -> tuple[float, float]:
    """The row's sum, and its least d - u left of its own column."""
    total, highest = convert(0, np.float64), convert(-np.inf, np.float64)
    for k in range(0, len(row), LANES):
        total += convert(load(row, k, 0), np.float64)
    for k in range(0, own, LANES):
        highest = maximum(load(u, k, 0) - convert(load(row[:own], k, np.inf), np.float64), highest)
    return lane_sum(total), -lane_max(highest)
