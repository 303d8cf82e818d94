"""No column is ever written into an older row: a row catches up by replaying the later joins."""

import numpy as np

from ninja_py.arrays import Array, aligned_zeros
from ninja_py.compiled.jit import inline, int64, kernel
from ninja_py.compiled.simd import LANES, fma, load_whole, prefetch, store_whole, transpose

# One join: d(new, k) = weight * d(x, k) + (1 - weight) * d(y, k) - offset, for columns x and y.
# The new cluster takes column x, and then the last column moves to y.
STEP = np.dtype([("x", "u4"), ("y", "u4"), ("weight", "f4"), ("offset", "f4")], align=True)

_COLUMNS_PER_STEP = 128
_STEPS_AHEAD = 16
# Turning rows into lanes and back costs about as much as this many steps for each column.
_STEPS_PER_TURN = 3
# Narrower rows would not repay compiling that.
_FEWEST_COLUMNS = 1000
_LANE_STARTS = LANES * np.arange(LANES)


@inline
def blend(from_x: Array, from_y: Array, weight: np.float32, offset: np.float32) -> Array:
    """The one formula for new rows and for catching up, so d_ij and d_ji agree to the bit."""
    return fma(weight, from_x, fma(np.float32(1) - weight, from_y, -offset))


@kernel
def catch_up(row: Array, steps: Array, start: int, stop: int) -> None:
    """Bring a row that was right after `start` joins up to `stop` joins."""
    last = np.uint64(len(steps) - start)
    # The steps jump about. Fetching a cold row in order first is quicker than waiting for each.
    if (stop - start) * _COLUMNS_PER_STEP > last:
        for k in range(0, int64(last), LANES):
            prefetch(row, k)
    for p in range(np.uint64(start), np.uint64(stop)):
        step = steps[p]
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


class LeafReplay:
    """Leaf rows all start from the first join, so 16 can take each step at once, one a lane."""

    def __init__(self, buffers: Array, seen: Array, steps: Array) -> None:
        self._buffers, self._seen, self._steps = buffers, seen, steps
        self._lanes = aligned_zeros(LANES * buffers.shape[1], np.float32)

    def __call__(self, places: Array, joins: int) -> None:
        buffers, width = self._buffers, self._buffers.shape[1]
        for first in range(0, len(places), LANES):
            group = places[first : first + LANES]
            if width < _FEWEST_COLUMNS or len(group) * joins < _STEPS_PER_TURN * width:
                self._seen[group] = 0
                catch_up_each(buffers, group, self._seen, self._steps, joins)
            else:
                starts = width * group.take(np.arange(LANES), mode="clip")
                _catch_up_in_lanes(buffers.reshape(-1), starts, self._lanes, self._steps, joins)
                self._seen[group] = joins


@kernel
def _catch_up_in_lanes(rows: Array, starts: Array, lanes: Array, steps: Array, joins: int) -> None:
    n = len(steps) + 1
    for k in range(0, n, LANES):
        transpose(rows, starts, k, lanes, _LANE_STARTS, k * LANES)
    for p in range(joins):
        coming = steps[min(p + _STEPS_AHEAD, joins - 1)]
        prefetch(lanes, coming["x"] * LANES)
        prefetch(lanes, coming["y"] * LANES)
        step = steps[p]
        x, y = step["x"] * LANES, step["y"] * LANES
        from_x, from_y = load_whole(lanes, x), load_whole(lanes, y)
        store_whole(lanes, x, blend(from_x, from_y, step["weight"], step["offset"]))
        store_whole(lanes, y, load_whole(lanes, (n - 1 - p) * LANES))
    for k in range(0, n - joins, LANES):
        transpose(lanes, _LANE_STARTS, k * LANES, rows, starts, k)
