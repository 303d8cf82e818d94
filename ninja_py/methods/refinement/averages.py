"""A small tree with the balanced average between every two of its subtrees.

In the balanced average Δ of a subtree, each of its two halves weighs the same, however many
leaves it has. Two edges x and y cut off two subtrees, on the sides that face away from each
other, and `averages[x, y]` is the Δ between those.
"""

from typing import NamedTuple

import numpy as np

from ninja_py.arrays import Array
from ninja_py.compiled.jit import inline, kernel
from ninja_py.methods.refinement.hung_tree import (
    HungTree,
    children_of,
    edges_beyond,
    leaf_count,
    sibling_of,
    swap_with_uncle,
)

# No search needs so many moves. The bound ends one that rounding would keep going round.
MOST_MOVES_PER_LEAF = 100


class AveragedTree(NamedTuple):
    tree: HungTree
    averages: Array
    # Scratch for a walk: the edges that wait, each with its depth, and the path to the present one.
    waiting: Array
    path: Array


class Shares(NamedTuple):
    """By node: one half's weight in the subtree below it, and in all that is above it."""

    of_first_child: Array
    of_sibling: Array

    @classmethod
    def balanced(cls, tree: HungTree) -> "Shares":
        return cls(*np.full((2, len(tree.parents)), 0.5))


def averaged(tree: HungTree, distances: Array, shares: Shares | None = None) -> AveragedTree:
    """With other `shares` than the balanced ones, the result is not for `interchange`."""
    edges = len(tree.parents)
    averages = np.zeros((edges, edges))
    averages[: len(distances), : len(distances)] = distances
    _fill(tree, tree.top_down(), shares or Shares.balanced(tree), averages)
    return AveragedTree(tree, averages, np.empty((edges, 2), np.int64), np.empty(edges, np.int64))


@inline
def _average_children(
    tree: HungTree, order: Array, shares: Shares, averages: Array, start: int, stop: int
) -> None:
    """Fill these columns of the inner nodes' rows: rightly, but for edges below the node."""
    for k in range(len(order) - 1, -1, -1):
        a, b = children_of(tree, order[k])
        row, share = averages[order[k]][start:stop], shares.of_first_child[order[k]]
        first, second = averages[a][start:stop], averages[b][start:stop]
        for j in range(len(row)):
            row[j] = share * first[j] + (1 - share) * second[j]


@kernel
def _fill(tree: HungTree, order: Array, shares: Shares, averages: Array) -> None:
    """Complete the averages from those between leaves. `order` lists the inner nodes top down."""
    n, edges = leaf_count(tree), len(averages)
    _average_children(tree, order, shares, averages, 0, n)
    # A leaf's average to all that is above one of its ancestors comes from the next one up.
    for leaf in range(1, n):
        row = averages[leaf]
        for node in range(n, edges):
            row[node] = averages[node, leaf]
        # Until its turn, each ancestor's place holds the next one down.
        node = leaf
        while node != tree.top:
            row[tree.parents[node]], node = node, tree.parents[node]
        above = row[0]
        while node != leaf:
            lower = int(row[node])
            row[node], share = above, shares.of_sibling[lower]
            above, node = share * row[sibling_of(tree, lower)] + (1 - share) * above, lower
    _average_children(tree, order, shares, averages, n, edges)
    for edge in range(1, edges):
        ancestor = tree.parents[edge]
        while ancestor >= 0:
            averages[ancestor, edge] = averages[edge, ancestor]
            ancestor = tree.parents[ancestor]


@kernel
def interchange(state: AveragedTree, child: int) -> None:
    """Swap this node with its uncle, and bring the averages up to date."""
    tree, averages, waiting, path = state
    middle = tree.parents[child]
    stays, uncle, above = sibling_of(tree, child), sibling_of(tree, middle), tree.parents[middle]
    swap_with_uncle(tree, child)
    # Each of the four subtrees had one of the others beside it, and now has another.
    for start, old, new, third in (
        (stays, child, uncle, above),
        (uncle, above, stays, child),
        (child, stays, above, uncle),
        (above, uncle, child, stays),
    ):
        path[0], waiting[0, 0], waiting[0, 1], count = middle, start, 1, 1
        while count:
            count -= 1
            edge, depth = waiting[count, 0], waiting[count, 1]
            path[depth], row = edge, averages[edge]
            row[middle] = averages[middle, edge] = (row[old] + row[third]) / 2
            change = (row[new] - row[old]) / 4
            for step in range(1, depth):
                row[path[step]] += change
                averages[path[step], edge] = row[path[step]]
                change /= 2
            for onward in edges_beyond(tree, edge, path[depth - 1]):
                if onward >= 0:
                    waiting[count, 0], waiting[count, 1] = onward, depth + 1
                    count += 1
