"""An unrooted binary tree that hangs from leaf 0, in a form that kernels can rearrange."""

from typing import NamedTuple

import numpy as np

from ninja_py.arrays import Array
from ninja_py.compiled.jit import inline, kernel
from ninja_py.trees.join_table import JoinTable
from ninja_py.trees.rooting import rooted_above


class HungTree(NamedTuple):
    """Leaves are nodes `0..n-1`, and node `n + k` has the two `children[k]`.

    An edge goes by the node below it. Leaf 0 is at the upper end of the edge `top`, and neither
    of the two has a parent.
    """

    children: Array
    parents: Array
    top: int

    @classmethod
    def from_children(cls, children: Array, top: int) -> "HungTree":
        n = len(children) + 2
        parents = np.full(2 * n - 2, -1, np.int64)
        parents[children] = np.arange(n, 2 * n - 2)[:, None]
        return cls(children, parents, top)

    @classmethod
    def from_table(cls, table: JoinTable) -> "HungTree":
        """The table needs three leaves or more."""
        return cls.with_lengths(table)[0]

    @classmethod
    def with_lengths(cls, table: JoinTable) -> tuple["HungTree", Array]:
        """The edge at leaf 0 has its length twice: as that of 0, and of `top`."""
        n = table.leaves
        rooted = rooted_above(table.unrooted([""] * n), 0, 0)
        children, lengths = rooted.children(), rooted.lengths[:-1]
        tree = cls.from_children(np.array(children[n:-1], np.int64), children[-1][-1])
        lengths[0] = lengths[tree.top] = lengths[0] + lengths[tree.top]
        return tree, lengths

    def to_table(self, lengths: Array) -> JoinTable:
        """`lengths[0]` is that of the edge at leaf 0."""
        return JoinTable.from_links(self.children, lengths, (0, self.top), lengths[0])

    def top_down(self) -> Array:
        """The inner nodes, each before its children."""
        order = np.empty(len(self.children), np.int64)
        _list_top_down(self.children, self.top, order)
        return order


@inline
def leaf_count(tree: HungTree) -> int:
    return len(tree.children) + 2


@inline
def children_of(tree: HungTree, node: int) -> tuple[int, int]:
    k = node - leaf_count(tree)
    return tree.children[k, 0], tree.children[k, 1]


@inline
def sibling_of(tree: HungTree, node: int) -> int:
    first, second = children_of(tree, tree.parents[node])
    return first + second - node


@inline
def edges_beyond(tree: HungTree, edge: int, came_from: int) -> tuple[int, int]:
    """The two edges at the end of `edge` that `came_from` is not at; -1 if a leaf is there."""
    if tree.parents[came_from] != edge:
        return children_of(tree, edge) if edge >= leaf_count(tree) else (-1, -1)
    return (-1, -1) if edge == tree.top else (sibling_of(tree, edge), tree.parents[edge])


@inline
def swap_with_uncle(tree: HungTree, child: int) -> None:
    """An interchange across the edge above the child's parent. Every edge keeps its number."""
    n, node = leaf_count(tree), tree.parents[child]
    parent, uncle = tree.parents[node], sibling_of(tree, node)
    tree.children[node - n, int(tree.children[node - n, 1] == child)] = uncle
    tree.children[parent - n, int(tree.children[parent - n, 1] == uncle)] = child
    tree.parents[child], tree.parents[uncle] = parent, node


@inline
def child_to_cross(tree: HungTree, moving: int, edge: int, onward: int) -> int:
    """Swapping it with its uncle takes the end of `moving` across `edge`, to meet `onward`."""
    # Of the two edges that are to meet, one is below the edge crossed and one is above.
    lower, upper = (moving, onward) if tree.parents[moving] == edge else (onward, moving)
    return lower if upper == tree.parents[edge] else sibling_of(tree, lower)


@kernel
def _list_top_down(children: Array, top: int, order: Array) -> None:
    n = len(children) + 2
    order[0], listed = top, 1
    for k in range(len(order)):
        for side in range(2):
            if children[order[k] - n, side] >= n:
                order[listed] = children[order[k] - n, side]
                listed += 1
