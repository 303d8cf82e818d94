"""A rooted binary tree that takes more leaves, and knows a near leaf in every direction."""

from typing import NamedTuple

import numpy as np

from ninja_py.arrays import Array
from ninja_py.compiled.jit import inline, kernel
from ninja_py.trees.join_table import JoinTable

NONE = -1
BELOW, ABOVE = 0, 1


class Graft(NamedTuple):
    """A branch of this `length`, from a point `share` of the way up the edge above `node`."""

    node: int
    share: float
    length: float


class GrowingTree(NamedTuple):
    """Of n leaves in the end, which are nodes `0..n-1`. An edge goes by the node below it.

    The last node is no part of the tree, and has the root for its one child.
    """

    parents: Array
    children: Array
    # As they will be written; and as they are for measuring, none being negative or NaN.
    written: Array
    lengths: Array
    # `stand_ins[side, v]` is a leaf below v, or one that is not, and `reach` its path from v. It
    # is the nearest well-covered one of the tree as it began.
    stand_ins: Array
    reach: Array
    # One number: the next inner node.
    unused: Array

    @classmethod
    def of(cls, table: JoinTable, members: Array, is_poor: Array) -> "GrowingTree":
        """The table's leaf k is leaf `members[k]`. `is_poor` has an entry for every leaf."""
        n, nodes = len(is_poor), 2 * len(is_poor)
        tree = cls(
            np.full(nodes, NONE), np.full((nodes, 2), NONE), np.zeros(nodes), np.zeros(nodes),

            np.full((2, nodes), NONE), np.zeros((2, nodes)), np.array([n + len(members) - 1]),
        )  # fmt: skip
        number = np.append(members, np.arange(n, tree.unused[0]))
        inner, children = number[len(members) :], number[table.children]
        tree.children[inner], tree.parents[children] = children, inner[:, None]
        tree.children[-1, 0], tree.parents[number[-1]] = number[-1], nodes - 1
        tree.written[children] = table.lengths
        tree.lengths[children] = table.measurable_lengths()
        tree.stand_ins[BELOW, members] = members
        _find_stand_ins(tree, is_poor)
        return tree

    @property
    def top(self) -> int:
        return len(self.parents) - 1

    def graft(self, leaf: int, graft: Graft) -> None:
        node, share, length = graft
        parent, new = self.parents.item(node), self.unused.item()
        self.unused[0] += 1
        self.children[parent, int(self.children[parent, 1] == node)] = new
        self.children[new] = node, leaf
        self.parents[new] = parent
        self.parents[node] = self.parents[leaf] = new
        for lengths in (self.written, self.lengths):
            whole = lengths.item(node)
            lengths[node], lengths[new], lengths[leaf] = share * whole, (1 - share) * whole, length
        self._pass_on_stand_ins(node, new, leaf)

    def graft_level(self, leaf: int, graft: Graft) -> None:
        """For a tree whose tips are level: as far from those below the graft, but level too."""
        node, heights = graft.node, self.reach[BELOW]
        height = (heights[node] + graft.share * self.lengths[node] + graft.length) / 2
        while self.parents[node] != self.top and heights[self.parents[node]] < height:
            node = self.parents.item(node)
        rise = max(height - heights[node], 0)
        if self.parents[node] == self.top:
            self.written[node] = self.lengths[node] = rise
        share = min(rise / self.lengths[node], 1) if rise else 0
        self.graft(leaf, Graft(node, share, heights[node] + rise))

    def to_table(self) -> JoinTable:
        """Once every leaf is in."""
        n, links = len(self.parents) // 2, self.children.tolist()
        order = [node for node in links[-1] if node >= n]
        for node in order:
            order += [child for child in links[node] if child >= n]
        inner, number = np.array(order[::-1], np.int64), np.arange(2 * n)
        number[inner] = np.arange(n, 2 * n - 1)
        return JoinTable(number[self.children[inner]], self.written[self.children[inner]])

    def _pass_on_stand_ins(self, node: int, new: int, leaf: int) -> None:
        stand_ins, reach, rise = self.stand_ins, self.reach, self.lengths[node]
        stand_ins[:, new] = stand_ins[:, node]
        reach[:, new] = reach[BELOW, node] + rise, max(reach[ABOVE, node] - rise, 0)
        side = int(stand_ins[ABOVE, new] != NONE and reach[ABOVE, new] < reach[BELOW, new])
        stand_ins[:, leaf] = leaf, stand_ins[side, new]
        reach[ABOVE, leaf] = reach[side, new] + self.lengths[leaf]
        if stand_ins[ABOVE, node] == NONE:
            stand_ins[ABOVE, node], reach[ABOVE, node] = leaf, rise + self.lengths[leaf]


@inline
def _offer(
    tree: GrowingTree, is_poor: Array, side: int, node: int, leaf: int, reach: float
) -> None:
    held = tree.stand_ins[side, node]
    if leaf != NONE and (
        held == NONE or (is_poor[leaf], reach) < (is_poor[held], tree.reach[side, node])
    ):
        tree.stand_ins[side, node], tree.reach[side, node] = leaf, reach


@kernel
def _find_stand_ins(tree: GrowingTree, is_poor: Array) -> None:
    """The inner nodes are still in the order of their joins."""
    stand_ins, reach, lengths = tree.stand_ins, tree.reach, tree.lengths
    for node in range(len(is_poor), tree.unused[0]):
        for child in tree.children[node]:
            path = reach[BELOW, child] + lengths[child]
            _offer(tree, is_poor, BELOW, node, stand_ins[BELOW, child], path)
    for node in range(tree.unused[0] - 1, len(is_poor) - 1, -1):
        for k in range(2):
            child, sibling = tree.children[node, k], tree.children[node, 1 - k]
            path = lengths[child] + lengths[sibling] + reach[BELOW, sibling]
            _offer(tree, is_poor, ABOVE, child, stand_ins[BELOW, sibling], path)
            path = lengths[child] + reach[ABOVE, node]
            _offer(tree, is_poor, ABOVE, child, stand_ins[ABOVE, node], path)
