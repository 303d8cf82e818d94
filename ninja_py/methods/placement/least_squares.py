"""Choosing an edge by least squares, as Fitch and Margoliash weighed them: by 1 / d².

From a point x back along an edge, on a branch of length p, the newcomer is p + x further than the
edge's far end from the leaves beyond it, and p - x further from the others.
"""

import numpy as np

from ninja_py.arrays import Array
from ninja_py.compiled.jit import inline, kernel
from ninja_py.matrices.passes import square_among
from ninja_py.matrices.source import Selection
from ninja_py.methods.placement.growing_tree import NONE, Graft
from ninja_py.methods.placement.neighbourhood import graft_on
from ninja_py.methods.placement.placer import Judge, Newcomer

# What a poorly covered leaf weighs beside another at its distance.
_WEIGHT_OF_THE_POOR = 0.1


class LeastSquares(Judge):
    # The errors of two neighbourhoods are over other leaves, and cannot be compared.
    nearest, most_steps, edges_tried = 1, 96, 48
    tolerated_stretch = 1.5

    def __init__(self, rows: Selection, is_poor: Array) -> None:
        self._rows, self._weights = rows, np.where(is_poor, _WEIGHT_OF_THE_POOR, 1.0)

    def lengths_among(self, leaves: Array) -> Array:
        return self.stretch * square_among(self._rows, leaves)

    def best_step(self, newcomer: Newcomer, steps: Array) -> tuple[float, int, Graft]:
        best, share, length = _best_fit(
            steps, min(self.edges_tried + 1, len(steps)), newcomer.row, self._rows.row_of,
            self._weights, self.stretch, np.zeros((2, len(steps), 3)),
        )  # fmt: skip
        return 0.0, best, graft_on(steps[best], share, length)


@inline
def _add_moved(sums: Array, source: Array, by: float) -> None:
    """Sums are Σw, Σwr and Σwr², of what the distances leave over the paths from some node."""
    weight, first, second = source[0], source[1], source[2]
    sums[0] += weight
    sums[1] += first - by * weight
    sums[2] += second - 2 * by * first + by * by * weight


@inline
def _error(sums: Array, fitted: float) -> float:
    error: float = sums[2] - 2 * fitted * sums[1] + fitted * fitted * sums[0]
    return error


@inline
def _fit(beyond: Array, behind: Array, length: float) -> tuple[float, float]:
    """x and p. With no known distance on one side, x is at the other side's end."""
    weight = beyond[0] + behind[0]
    x = 0.0 if beyond[0] else length
    if beyond[0] and behind[0]:
        x = min(max((beyond[1] / beyond[0] - behind[1] / behind[0]) / 2, 0.0), length)
    p = (beyond[1] + behind[1] - x * (beyond[0] - behind[0])) / weight
    if p > 0:
        return x, p
    return min(max((beyond[1] - behind[1]) / weight, 0.0), length), 0.0


@kernel
def _best_fit(
    steps: Array, tried: int, row: Array, row_of: Array, weights: Array, stretch: float,
    sums: Array,
) -> tuple[int, float, float]:  # fmt: skip
    """The best of the first steps, or 0 if no distance is known; and the share and the length."""
    beyond, behind, least = sums[0], sums[1], np.inf
    for step in steps:
        if step.leaf != NONE and 0 < row[row_of[step.leaf]] < least:
            least = row[row_of[step.leaf]]
    for k in range(len(steps) - 1, 0, -1):
        step = steps[k]
        d = np.nan if step.leaf == NONE else np.float64(row[row_of[step.leaf]])
        if d >= 0:
            # A distance of 0 would have all the weight.
            weight = weights[step.leaf] / max(d / least, 0.125) ** 2
            rest = stretch * d - step.beyond
            beyond[k, 0], beyond[k, 1], beyond[k, 2] = weight, weight * rest, weight * rest * rest
        _add_moved(beyond[step.before], beyond[k], step.length)
    best, best_error, best_share, best_length = 0, np.inf, 0.0, 0.0
    for k in range(1, tried if beyond[0, 0] else 0):
        step, before = steps[k], steps[steps[k].before]
        _add_moved(behind[k], behind[step.before], step.length)
        for other in range(before.first_after, before.stop_after):
            if other != k:
                _add_moved(behind[k], beyond[other], step.length + steps[other].length)
        x, p = _fit(beyond[k], behind[k], step.length)
        error = _error(beyond[k], p + x) + _error(behind[k], p - x)
        if error < best_error:
            best, best_error, best_share, best_length = k, error, x / step.length if x else 0.0, p
    return best, best_share, best_length
