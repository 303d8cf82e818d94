"""Where d(i,j) and d(j,i) differ: by how much they may, and what it means when they do by more."""

import math

import numpy as np

from ninja_py.arrays import Array
from ninja_py.errors import InputError
from ninja_py.formats.matrices.missing_codes import every_number_is_a_distance
from ninja_py.formats.settings import ReadSettings

# Programs leave this much on a diagonal, or between the two directions, by rounding.
ROUNDING = 1.1e-6
_FLOAT32_ROUNDING = 2e-6
# Two estimates of one distance hardly differ by this factor in nearly every pair.
_UNLIKE_FACTOR, _NEARLY_ALL, _FEWEST_PAIRS = 1.25, 0.9, 3
# Nor is one of them 0 while the other is over this share of the usual value.
_MOST_BESIDE_ZERO = 0.25

ZEROS_FOR_NO_VALUE = (
    "a 0 that faces another value probably stands for one that was not given, and their mean "
    "would be wrong; put each value in both places, or give each pair once"
)
ZEROS_UNDER_SYMMETRIZE = (
    f"{ZEROS_FOR_NO_VALUE}. Or use --missing-codes 0 to take the other direction, "
    "or --missing-codes none if those zeros were measured"
)


def rounding_allowance(scale: float) -> tuple[float, float]:
    """How far d_ij and d_ji may differ: relatively, and in the sixth decimal."""
    return _FLOAT32_ROUNDING, min(ROUNDING, 1e-3 * scale)


def allowance_beside_zero(sample: Array, settings: ReadSettings) -> float:
    """Under --symmetrize, how far from a 0 in the file the other direction may be."""
    if every_number_is_a_distance(settings.options) or settings.has_older_defaults:
        return math.inf
    positive = sample[sample > 0]
    return _MOST_BESIDE_ZERO * float(np.median(positive)) if len(positive) else 0.0


def why_no_mean(lower: Array, upper: Array) -> str | None:
    """Why the mean of these pairs' two values is no distance, and what to do; None if it is one."""
    both_given = np.minimum(lower, upper) > 0
    lower, upper = lower[both_given], upper[both_given]
    if len(lower) < _FEWEST_PAIRS:
        return None
    shares = (np.mean(a > _UNLIKE_FACTOR * b) for a, b in ((lower, upper), (upper, lower)))
    if max(shares) >= _NEARLY_ALL:
        return (
            f"the two halves hold different things (about {np.median(lower):.3g} below the "
            f"diagonal and {np.median(upper):.3g} above it; MEGA puts standard errors in one); "
            "name the half of the distances with --triangle lower or --triangle upper"
        )
    return None


def not_symmetric(
    source: str, names: tuple[str, str], there: float, back: float, remedy: str
) -> InputError:
    if min(there, back) == 0 and "--symmetrize" in remedy:
        remedy = ZEROS_FOR_NO_VALUE
    return InputError(
        f"{source}: the matrix is not symmetric: {names[0]!r} to {names[1]!r} is {there:g}, but "
        f"the other way it is {back:g}; {remedy}"
    )
