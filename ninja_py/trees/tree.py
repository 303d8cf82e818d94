"""A tree of any shape, as flat arrays."""

from dataclasses import dataclass

import numpy as np

from ninja_py.arrays import Array


@dataclass(frozen=True)
class Tree:
    """Nodes `0..n-1` are the leaves, in the order of `names`.

    Every node comes before its parent, so the root is last, with parent -1, and one loop over
    the nodes visits children first. `lengths[v]` is the branch above node v.
    """

    names: list[str]
    parents: Array
    lengths: Array

    @property
    def root(self) -> int:
        return len(self.parents) - 1

    def children(self) -> list[list[int]]:
        children: list[list[int]] = [[] for _ in self.parents]
        for node, parent in enumerate(self.parents[:-1].tolist()):
            children[parent].append(node)
        return children

    def with_copies(self, names: list[str], leaf_of: Array) -> "Tree":
        """The tree over `names`, where taxon i is a copy of this tree's leaf `leaf_of[i]`.

        Copies hang at length zero from a ladder in the leaf's place, so the tree stays binary.
        """
        n, distinct = len(names), len(self.names)
        parents = np.full(n + (n - distinct) + len(self.parents) - distinct, -1, np.int64)
        lengths = np.zeros(len(parents))
        stand_in = [-1] * distinct
        rung = n
        for taxon, leaf in enumerate(leaf_of.tolist()):
            if stand_in[leaf] < 0:
                stand_in[leaf] = taxon
            else:
                parents[[stand_in[leaf], taxon]] = stand_in[leaf] = rung
                rung += 1
        new_id = np.concatenate([stand_in, np.arange(rung, len(parents))]).astype(np.int64)
        parents[new_id[:-1]] = new_id[self.parents[:-1]]
        lengths[new_id] = self.lengths
        return Tree(names, parents, lengths)
