"""Balanced subtree pruning and regrafting (Hordijk and Gascuel 2005).

A subtree moves by a chain of interchanges, of which only the whole has to help. The gain of each
link follows from the one before, so one walk scores every place that the subtree could go to.
"""

import math
from typing import NamedTuple

import numpy as np

from ninja_py.arrays import Array
from ninja_py.compiled.jit import inline, kernel
from ninja_py.methods.refinement.averages import (
    MOST_MOVES_PER_LEAF,
    AveragedTree,
    averaged,
    interchange,
)
from ninja_py.methods.refinement.hung_tree import (
    HungTree,
    child_to_cross,
    children_of,
    edges_beyond,
    leaf_count,
)
from ninja_py.methods.refinement.interchanges import make_best_interchanges


class _Walk(NamedTuple):
    """For each edge, what holds once the moving subtree has come to its near end."""

    came_from: Array
    gain: Array
    # The subtree's Δ to all that it has passed, and the weight that it had in the averages there.
    to_passed: Array
    weight: Array
    queue: Array
    # It goes no further from an edge at which the weight is below this.
    least_weight: float


def shorten_by_regrafting(
    tree: HungTree, distances: Array, least_gain: float, reach: float = math.inf
) -> int:
    """Rearrange a small tree in place, and return the number of interchanges that this took.

    One move takes a subtree across at most `reach` edges.
    """
    state, edges = averaged(tree, distances), len(tree.parents)
    came_from, queue = np.empty((2, edges), np.int64)
    gain, to_passed, weight = np.empty((3, edges))
    walk = _Walk(came_from, gain, to_passed, weight, queue, 0.5**reach)
    made = make_best_interchanges(state, least_gain)
    for _ in range(MOST_MOVES_PER_LEAF):
        if not (more := _regraft_each_subtree(state, walk, least_gain)):
            break
        made += more
    return made


@kernel
def _regraft_each_subtree(state: AveragedTree, walk: _Walk, least_gain: float) -> int:
    """Move each subtree in turn to its best place. Returns the number of interchanges."""
    tree, n, made = state.tree, leaf_count(state.tree), 0
    for node in range(n, 2 * n - 2):
        for turn in range(3):
            a, b = children_of(tree, node)
            moving, one, other = ((a, b, node), (b, a, node), (node, a, b))[turn]
            target = _best_place(state, walk, moving, one, other, least_gain)
            if target >= 0:
                made += _move(state, walk, moving, target)
    return made


@inline
def _best_place(
    state: AveragedTree, walk: _Walk, moving: int, one: int, other: int, least_gain: float
) -> int:
    """The edge to regraft to, or -1. The subtree is beyond `moving`, which meets the other two."""
    tree, averages, to_moving = state.tree, state.averages, state.averages[moving]
    best_gain, best_edge = least_gain, -1
    for ahead, behind in ((one, other), (other, one)):
        to_behind = averages[behind]
        walk.came_from[ahead], walk.gain[ahead] = moving, 0
        walk.to_passed[ahead], walk.weight[ahead] = to_moving[behind], 0.5
        walk.queue[0], done, listed = ahead, 0, 1
        while done < listed:
            edge = walk.queue[done]
            done += 1
            x, y = edges_beyond(tree, edge, walk.came_from[edge])
            if x < 0 or walk.weight[edge] < walk.least_weight:
                continue
            to_passed, weight = walk.to_passed[edge], walk.weight[edge]
            present = to_passed + averages[x, y]
            for onward, aside in ((x, y), (y, x)):
                # The table still has the subtree where it was, and what was behind takes its place.
                passed_to_aside = averages[edge, aside]
                passed_to_aside += weight * (to_behind[aside] - to_moving[aside])
                gain = walk.gain[edge] + (present - (to_moving[onward] + passed_to_aside)) / 4
                if gain > best_gain:
                    best_gain, best_edge = gain, onward
                walk.came_from[onward], walk.gain[onward] = edge, gain
                walk.to_passed[onward] = (to_passed + to_moving[aside]) / 2
                walk.weight[onward] = weight / 2
                walk.queue[listed] = onward
                listed += 1
    return best_edge


@inline
def _move(state: AveragedTree, walk: _Walk, moving: int, target: int) -> int:
    """Take the subtree along the walk's way to `target`. Returns the number of edges crossed."""
    tree, way, crossed = state.tree, walk.queue, 0
    way[0] = target
    while walk.came_from[way[crossed]] != moving:
        way[crossed + 1] = walk.came_from[way[crossed]]
        crossed += 1
    for k in range(crossed, 0, -1):
        interchange(state, child_to_cross(tree, moving, way[k], way[k - 1]))
    return crossed
