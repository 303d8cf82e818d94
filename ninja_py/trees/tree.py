"""A tree of any shape, as flat arrays."""

from dataclasses import dataclass, replace

import numpy as np

from ninja_py.arrays import Array


@dataclass(frozen=True)
class FlatTree:
    """Nodes `0..n-1` are the leaves, in the order of `names`.

    Every node comes before its parent, so the root is last, with parent -1, and one loop over
    the nodes visits children first. `lengths[v]` is the branch above node v, and `supports[v]`
    its support, or NaN if it has none.
    """

    names: list[str]
    parents: Array
    lengths: Array
    supports: Array | None = None
    # Of a tree that was read: the inner labels that are more than a number, and else None.
    labels: Array | None = None
    # Whether the top is a root, if something other than its number of children says so.
    is_stated_rooted: bool | None = None

    @property
    def root(self) -> int:
        return len(self.parents) - 1

    @property
    def has_forked_top(self) -> bool:
        """By convention a root has two children, and the top of an unrooted tree has more."""
        return bool((self.parents == self.root).sum() <= 2)

    @property
    def is_rooted(self) -> bool:
        return self.has_forked_top if self.is_stated_rooted is None else self.is_stated_rooted

    @property
    def has_lengths(self) -> bool:
        return not np.isnan(self.lengths[:-1]).all()

    def with_some_lengths(self) -> "FlatTree":
        """A missing length counts as 0, or as 1 if all are missing."""
        return replace(self, lengths=np.nan_to_num(self.lengths, nan=not self.has_lengths))

    def rearranged(self, parents: Array, lengths: Array, nodes: Array, edges: Array) -> "FlatTree":
        """Its node k is our `nodes[k]`, under the edge that was above our `edges[k]`; -1 is new.

        Among supports, labels describe edges too. Otherwise they are the names of nodes.
        """
        supports = None if self.supports is None else np.append(self.supports, np.nan)[edges]
        labelled = nodes if supports is None else edges
        labels = None if self.labels is None else np.append(self.labels, np.array([None]))[labelled]
        return FlatTree(self.names, parents, lengths, supports, labels)

    def leaves_below(self, is_counted: Array) -> Array:
        """For each node, how many of these leaves it has."""
        counts = is_counted.astype(int).tolist() + [0] * (len(self.parents) - len(self.names))
        for node, parent in enumerate(self.parents[:-1].tolist()):
            counts[parent] += counts[node]
        return np.array(counts)

    def depths(self) -> Array:
        """Each node's distance from the root, with negative lengths taken as 0."""
        depths, lengths = [0.0] * len(self.parents), np.maximum(self.lengths, 0).tolist()
        for node, parent in reversed(list(enumerate(self.parents[:-1].tolist()))):
            depths[node] = depths[parent] + lengths[node]
        return np.array(depths)

    def children(self) -> list[list[int]]:
        children: list[list[int]] = [[] for _ in self.parents]
        for node, parent in enumerate(self.parents[:-1].tolist()):
            children[parent].append(node)
        return children
