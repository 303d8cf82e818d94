"""Balanced nearest-neighbor interchange, as in the textbook: the best move, until none helps."""

from ninja_py.arrays import Array
from ninja_py.compiled.jit import kernel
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


@kernel
def make_best_interchanges(state: AveragedTree, least_gain: float) -> int:
    tree, averages, n = state.tree, state.averages, leaf_count(state.tree)
    for made in range(MOST_MOVES_PER_LEAF * n):
        best_gain, best_child = least_gain, -1
        for edge in range(n, 2 * n - 2):
            if edge == tree.top:
                continue
            # The edge has a and b below it, and c and d above.
            (a, b), c, d = children_of(tree, edge), sibling_of(tree, edge), tree.parents[edge]
            present = averages[a, b] + averages[c, d]
            for moves, stays in ((a, b), (b, a)):
                gain = (present - (averages[stays, c] + averages[moves, d])) / 4
                if gain > best_gain:
                    best_gain, best_child = gain, moves
        if best_child < 0:
            return made
        interchange(state, best_child)
    return MOST_MOVES_PER_LEAF * n
