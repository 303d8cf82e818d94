"""No column is ever written into an older row: a row catches up by replaying the later joins."""

from typing import Any

import numpy as np

from ninja_py.arrays import Array
from ninja_py.compiled.jit import inline, int64, kernel
from ninja_py.compiled.simd import LANES, fma, prefetch

# One join: d(new, k) = weight * d(x, k) + (1 - weight) * d(y, k) - offset, for columns x and y.
# The new cluster takes column x, and then the last column moves to y.
STEP = np.dtype([("x", "u4"), ("y", "u4"), ("weight", "f4"), ("offset", "f4")], align=True)

_COLUMNS_PER_STEP, _STEPS_AHEAD = 16, 24


@inline
def blend(from_x: Array, from_y: Array, weight: Any, offset: Any) -> Array:
    """The one formula for new rows and for catching up, so d_ij and d_ji agree to the bit."""
    return fma(weight, from_x, fma(np.float32(1) - weight, from_y, offset * np.float32(-1)))


@kernel
def catch_up(row: Array, steps: Array, start: int, stop: int) -> None:
    """Bring a row that was right after `start` joins up to `stop` joins."""
    last = np.uint64(len(steps) - start)
    # The steps jump about. Fetching a cold row in order first is quicker than waiting for each.
    if (stop - start) * _COLUMNS_PER_STEP > last:
        for k in range(0, int64(last), LANES):
            prefetch(row, k)
    for p in range(np.uint64(start), np.uint64(stop)):
        step, coming = steps[p], steps[min(p + np.uint64(_STEPS_AHEAD), np.uint64(stop - 1))]
        prefetch(row, coming["x"])
        prefetch(row, coming["y"])
        x, y = step["x"], step["y"]
        row[x] = blend(row[x], row[y], step["weight"], step["offset"])
        row[y] = row[last]
        last -= np.uint64(1)


@kernel
def catch_up_each(buffers: Array, places: Array, seen: Array, steps: Array, joins: int) -> None:
    """Bring the rows `buffers[places]` from `seen[places]` joins up to `joins`."""
    for k in range(len(places)):
        place = places[k]
        catch_up(buffers[place], steps, seen[place], joins)
        seen[place] = joins
