"""Balanced nearest-neighbor interchange, as in the textbook: the best move, until none helps."""

from ninja_py.arrays import Array
from ninja_py.compiled.jit import inline, kernel
from ninja_py.methods.refinement.averages import (
    MOST_MOVES_PER_LEAF,
    AveragedTree,
    averaged,
    interchange,
)
from ninja_py.methods.refinement.hung_tree import HungTree, children_of, leaf_count, sibling_of


def shorten_by_interchanges(tree: HungTree, distances: Array, least_gain: float) -> int:
    """Rearrange a small tree in place, and return the number of interchanges."""
    return make_best_interchanges(averaged(tree, distances), least_gain)


@inline
def better_interchange(tree: HungTree, averages: Array, edge: int) -> tuple[float, int]:
    """Of the two across an inner edge: what it gains, and which child is to swap with its uncle."""
    # The edge has a and b below it, and c and d above.
    (a, b), c, d = children_of(tree, edge), sibling_of(tree, edge), tree.parents[edge]
    present = averages[a, b] + averages[c, d]
    gain_of_a = (present - (averages[b, c] + averages[a, d])) / 4
    gain_of_b = (present - (averages[a, c] + averages[b, d])) / 4
    return (gain_of_a, a) if gain_of_a >= gain_of_b else (gain_of_b, b)


@kernel
def make_best_interchanges(state: AveragedTree, least_gain: float) -> int:
    tree, n = state.tree, leaf_count(state.tree)
    for made in range(MOST_MOVES_PER_LEAF * n):
        best_gain, best_child = least_gain, -1
        for edge in range(n, 2 * n - 2):
            if edge != tree.top:
                gain, child = better_interchange(tree, state.averages, edge)
                if gain > best_gain:
                    best_gain, best_child = gain, child
        if best_child < 0:
            return made
        interchange(state, best_child)
    return MOST_MOVES_PER_LEAF * n
