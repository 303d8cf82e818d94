"""The part of a tree around one node, as a small tree of its own.

It is a list of *steps* outwards from the centre, the nearest first. Step 0 is the centre itself.
Where it cuts the tree off, one leaf stands in for all that lies beyond.
"""

import numpy as np

from ninja_py.arrays import Array
from ninja_py.compiled.jit import kernel
from ninja_py.methods.placement.growing_tree import ABOVE, BELOW, NONE, Graft, GrowingTree

STEP = np.dtype(
    [
        # The node that it leads to, and the edge that it goes along.
        ("node", np.int64),
        ("edge", np.int64),
        # The step that it follows, and those that follow it.
        ("before", np.int64),
        ("first_after", np.int64),
        ("stop_after", np.int64),
        # If none follows: the leaf that is there or stands in, and how far beyond the node it is.
        ("leaf", np.int64),
        ("beyond", np.float64),
        ("length", np.float64),
    ],
    align=True,
)


def neighbourhood(tree: GrowingTree, centre: int, most_steps: int) -> Array:
    steps = np.zeros(most_steps, STEP)
    return steps[: _walk(tree, centre, steps)]


def graft_on(step: Array, share: float, length: float) -> Graft:
    """`share` is of the way back from the step's node."""
    edge = int(step["edge"])
    return Graft(edge, share if edge == step["node"] else 1 - share, length)


@kernel
def _walk(tree: GrowingTree, centre: int, steps: Array) -> int:
    top, count = len(tree.parents) - 1, 1
    steps[0].node, steps[0].edge = centre, NONE
    for k in range(len(steps)):
        if k == count:
            break
        step = steps[k]
        node, step.leaf, step.first_after = step.node, NONE, count
        if tree.children[node, 0] == NONE or (k and count + 2 > len(steps)):
            side = BELOW if step.edge == node else ABOVE
            step.leaf = tree.stand_ins[side, step.edge]
            step.beyond = max(tree.reach[side, step.edge] - side * step.length, 0.0)
        else:
            for edge in (tree.children[node, 0], tree.children[node, 1], node):
                other = tree.parents[node] if edge == node else edge
                if edge != step.edge and other != NONE and other != top:
                    after = steps[count]
                    after.node, after.edge, after.before = other, edge, k
                    after.length = tree.lengths[edge]
                    count += 1
        step.stop_after = count
    return count
