"""The joins within small clusters whose leaves have a lane each. Such a join blends two lanes."""

from collections.abc import Callable
from typing import Any, NamedTuple

import numpy as np

from ninja_py.arrays import Array, aligned_zeros
from ninja_py.compiled.jit import inline
from ninja_py.compiled.simd import LANES, load_whole, permute, where
from ninja_py.nj.clusters import Clusters
from ninja_py.nj.replay import blend

# The join `number` blends lanes x and y into y, the higher. Those of one level are independent.
_LANE_JOIN = np.dtype(
    [
        ("number", "i8"),
        ("x", "u4"),
        ("y", "u4"),
        ("level", "u4"),
        ("weight", "f4"),
        ("offset", "f4"),
    ]
)
_NO_RANK = -1
_OWNERS_OF_SO_MANY = [np.arange(count - LANES, count).clip(min=0) for count in range(LANES + 1)]


class LaneJoins(NamedTuple):
    # In their true order. A join's place in it is its rank.
    in_order: Array
    # How many levels the first so many of them are in.
    levels_of_first: Array
    # A vector for each level, with what each lane's join has there.
    ranks: Array
    x: Array
    weights: Array
    offsets: Array


class Lanes(NamedTuple):
    """Some clusters' leaves side by side. A cluster ends up in the last of its lanes."""

    leaves: Array
    # Which of the clusters each lane belongs to.
    owners: Array
    joins: LaneJoins


def lanes_of_leaves(leaves: Array) -> Lanes:
    """What `lanes_for` gives if each cluster takes one lane, as nearly all do."""
    owners = _OWNERS_OF_SO_MANY[len(leaves)]
    return Lanes(leaves[owners], owners, _NO_JOINS)


def lanes_for(
    wanted: Array, taken: int, clusters: Clusters, leaf_like: Callable[[int], int | None]
) -> Lanes:
    """For clusters that have `taken` lanes in all. Spare lanes come first, and repeat a leaf.

    `leaf_like` gives a leaf that has the row of a cluster, if there is one.
    """
    n, arrays, spare = clusters.n, clusters.arrays, LANES - taken
    leaves, owners, joins = [0] * spare, [0] * spare, []

    def place(cluster: int) -> tuple[int, int]:
        """Its last lane, and how many levels it has."""
        if (leaf := leaf_like(cluster)) is not None:
            leaves.append(leaf)
            return len(leaves) - 1, 0
        (x, below_x), (y, below_y) = map(place, arrays.children[cluster - n].tolist())
        level, step = max(below_x, below_y), arrays.steps[cluster - n]
        joins.append((cluster - n, x, y, level, step["weight"], step["offset"]))
        return y, level + 1

    for k, cluster in enumerate(wanted.tolist()):
        owners += [k] * (place(cluster)[0] + 1 - len(owners))
    leaves[:spare] = [leaves[-1]] * spare
    in_levels = _by_level(np.array(sorted(joins), _LANE_JOIN)) if joins else _NO_JOINS
    return Lanes(np.array(leaves), np.array(owners), in_levels)


def _by_level(in_order: Array) -> LaneJoins:
    ranks, x = aligned_zeros((2, LANES * LANES), np.int32)
    weights, offsets = aligned_zeros((2, LANES * LANES), np.float32)
    ranks[:] = _NO_RANK
    at = LANES * in_order["level"] + in_order["y"]
    ranks[at], x[at] = np.arange(len(in_order)), in_order["x"]
    weights[at], offsets[at] = in_order["weight"], in_order["offset"]
    levels = np.maximum.accumulate(np.append(0, in_order["level"] + 1))
    return LaneJoins(in_order, levels, ranks, x, weights, offsets)


_NO_JOINS = _by_level(np.empty(0, _LANE_JOIN))


@inline
def join_lanes(joins: LaneJoins, level: int, cell: Any, done: int, count: int) -> Any:
    """The cell after those joins of a level that are among the first `count`, but not `done`."""
    at = level * LANES
    ranks, from_x = load_whole(joins.ranks, at), permute(cell, load_whole(joins.x, at))
    joined = blend(from_x, cell, load_whole(joins.weights, at), load_whole(joins.offsets, at))
    return where((ranks >= done) & (ranks < count), joined, cell)
