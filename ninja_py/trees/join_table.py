"""What a method produces: which clusters were joined, in order, and by what branches."""

from dataclasses import dataclass

import numpy as np

from ninja_py.arrays import Array
from ninja_py.trees.tree import FlatTree


@dataclass(frozen=True)
class JoinTable:
    """Leaves are clusters `0..n-1`; join p makes cluster `n + p` of `children[p]`.

    There are n - 1 joins. The last one closes the tree, and splits its one edge evenly.
    """

    children: Array
    lengths: Array

    @classmethod
    def from_links(
        cls, children: Array, above: Array, top: tuple[int, int], length: float
    ) -> "JoinTable":
        """From inner nodes in any order, where node `n + k` has the two `children[k]`.

        `above` holds each node's branch length, and the edge of this `length` joins the two `top`.
        """
        n = len(children) + 2
        links, order = children.tolist(), [node for node in top if node >= n]
        for node in order:
            order += [child for child in links[node - n] if child >= n]
        inner = np.array(order[::-1], np.int64)
        number = np.arange(2 * n - 2)
        number[inner] = np.arange(n, 2 * n - 2)
        below = children[inner - n]
        return cls(number[np.vstack([below, top])], np.vstack([above[below], [length / 2] * 2]))

    @property
    def leaves(self) -> int:
        return len(self.children) + 1

    def with_negatives_shifted(self) -> "JoinTable":
        """Make each negative length 0, and take the difference from its sibling."""
        taken = np.minimum(self.lengths, 0)[:, ::-1]
        return JoinTable(self.children, np.maximum(self.lengths + taken, 0))

    def measurable_lengths(self) -> Array:
        """None is negative, nor NaN as that of an edge that only makes a polytomy binary."""
        return (
            JoinTable(self.children, np.nan_to_num(self.lengths)).with_negatives_shifted().lengths
        )

    def with_copies(self, leaf_of: Array) -> "JoinTable":
        """The table over more taxa, where taxon i is a copy of this table's leaf `leaf_of[i]`.

        Copies are joined first, one by one at length zero, so the tree stays binary.
        """
        n = len(leaf_of)
        stand_ins: list[int] = [-1] * self.leaves
        rungs: list[tuple[int, int]] = []
        for taxon, leaf in enumerate(leaf_of.tolist()):
            if stand_ins[leaf] < 0:
                stand_ins[leaf] = taxon
            else:
                rungs.append((stand_ins[leaf], taxon))
                stand_ins[leaf] = n + len(rungs) - 1
        new_ids = np.array([*stand_ins, *range(n + len(rungs), 2 * n - 1)])
        children = np.concatenate(
            [np.array(rungs, np.int64).reshape(-1, 2), new_ids[self.children]]
        )
        return JoinTable(children, np.concatenate([np.zeros((len(rungs), 2)), self.lengths]))

    def rooted(self, names: list[str]) -> FlatTree:
        """The tree with the last join as its root."""
        n = self.leaves
        parents = np.full(2 * n - 1, -1, np.int64)
        lengths = np.zeros(2 * n - 1)
        parents[self.children] = np.arange(n, 2 * n - 1)[:, None]
        lengths[self.children] = self.lengths
        return FlatTree(names, parents, lengths)

    def unrooted(self, names: list[str]) -> FlatTree:
        """The tree with three children at the top, where there are three taxa or more."""
        tree = self.rooted(names)
        if self.leaves < 3:
            return tree
        # The last cluster but one is a child of the root; it takes the root's place.
        other, top = sorted(self.children[-1])
        parents, lengths = tree.parents[:-1], tree.lengths[:-1]
        parents[other], parents[top] = top, -1
        lengths[other], lengths[top] = self.lengths[-1].sum(), 0
        return FlatTree(names, parents, lengths)
