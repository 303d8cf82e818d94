"""Where d(i,j) and d(j,i) differ: by how much they may, and what it means when they do by more."""

import numpy as np

from ninja_py.arrays import Array
from ninja_py.errors import InputError

# Programs leave this much on a diagonal, or between the two directions, by rounding.
ROUNDING = 1.1e-6
_FLOAT32_ROUNDING = 2e-6
# Two estimates of one distance hardly differ by this factor in nearly every pair.
_UNLIKE_FACTOR, _NEARLY_ALL, _FEWEST_PAIRS = 1.25, 0.9, 3

ZEROS_FOR_NO_VALUE = (
    "a 0 that faces a distance probably stands for a value that was not given, and the mean "
    "would halve that distance; put each distance in both places, or give each pair once"
)


def rounding_allowance(scale: float) -> tuple[float, float]:
    """How far d_ij and d_ji may differ: relatively, and in the sixth decimal."""
    return _FLOAT32_ROUNDING, min(ROUNDING, 1e-3 * scale)


def why_no_mean(lower: Array, upper: Array) -> str | None:
    """Why the mean of these pairs' two values is no distance, and what to do; None if it is one."""
    differ = ~np.isclose(lower, upper, rtol=1e-4, atol=ROUNDING)
    if 2 * np.count_nonzero(differ & (np.minimum(lower, upper) == 0)) > np.count_nonzero(differ):
        return ZEROS_FOR_NO_VALUE
    shares = (np.mean(a > _UNLIKE_FACTOR * b) for a, b in ((lower, upper), (upper, lower)))
    if len(lower) >= _FEWEST_PAIRS and max(shares) >= _NEARLY_ALL:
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
