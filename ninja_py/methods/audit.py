"""Brute-force checks of chosen joins while the job runs."""

import numpy as np

from ninja_py.arrays import Array
from ninja_py.compiled.jit import kernel
from ninja_py.compiled.simd import LANES, convert, lane_max, lane_sum, load, maximum
from ninja_py.compiled.threads import ordered_map, spans
from ninja_py.errors import AuditError
from ninja_py.methods.matrix import Matrix
from ninja_py.monitor import Monitor

# What "exact" means, as a share of the largest distance.
TOLERANCE = 1e-6


class Audit:
    """Checks `count` random joins against every live pair, sharing no code with the searches."""

    def __init__(self, matrix: Matrix, count: int, threads: int, monitor: Monitor) -> None:
        searched = max(matrix.clusters.n - 3, 0)
        # Seeded, so that a resumed job checks the joins that it would have checked anyway.
        random = np.random.default_rng(searched)
        self._joins = set(random.choice(searched, min(count, searched), replace=False).tolist())
        self._matrix, self._threads, self._monitor = matrix, threads, monitor

    def __call__(self, a: int, b: int) -> None:
        if self._matrix.clusters.joins in self._joins:
            with self._monitor.phase("auditing", self._matrix.clusters.live):
                self._check(a, b)

    def _check(self, a: int, b: int) -> None:
        matrix, clusters = self._matrix, self._matrix.clusters
        live = clusters.live
        u = clusters.t[:live] * clusters.scale

        def scan(span: tuple[int, int]) -> tuple[int, float, float]:
            """The rows' smallest δ, and the largest error in the u that it rests on."""
            row, least, error = np.empty(clusters.n, np.float32), np.inf, 0.0
            for column in range(*span):
                matrix.copy_row(clusters.ids.item(column), row)
                total, lowest = _sum_and_least(row[:live], u, column)
                error = max(error, abs(total * clusters.scale - u[column]))
                least = min(least, lowest - u[column])
            return span[1], least, error

        x, y = clusters.columns[[a, b]]
        chosen = matrix.row(a).item(y) - u[x] - u[y]
        allowed = TOLERANCE * clusters.largest_distance
        for done, least, error in ordered_map(scan, spans(0, live, 64), self._threads):
            if not (chosen - least <= allowed and error <= allowed):
                raise AuditError(
                    f"audit failed: join {clusters.joins + 1} is not a minimum (it scores "
                    f"{chosen:.9g}, another pair {least:.9g}; mean distances are off by "
                    f"{error:.3g}). No tree was written; please report this"
                )
            self._monitor.update(done)
            if self._monitor.stop_requested:
                return
        self._monitor.counts["joins_audited"] += 1


@kernel
def _sum_and_least(row: Array, u: Array, own: int) -> tuple[float, float]:
    """The row's sum, and its least d - u left of its own column."""
    total, highest = convert(0, np.float64), convert(-np.inf, np.float64)
    for k in range(0, len(row), LANES):
        total += convert(load(row, k, 0), np.float64)
    for k in range(0, own, LANES):
        highest = maximum(load(u, k, 0) - convert(load(row[:own], k, np.inf), np.float64), highest)
    return lane_sum(total), -lane_max(highest)
