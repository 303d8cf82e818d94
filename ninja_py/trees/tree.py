"""A tree of any shape, as flat arrays."""

from dataclasses import dataclass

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
