"""Taking leaves out of a tree, and passing between trees of any shape and binary ones."""

import math
from dataclasses import replace

import numpy as np

from ninja_py.arrays import Array
from ninja_py.trees.join_table import JoinTable
from ninja_py.trees.tree import FlatTree


def pruned(tree: FlatTree, is_kept: Array) -> FlatTree:
    """With only these leaves, whose paths keep their lengths. No node is left with one child."""
    n, parents = len(tree.names), tree.parents.tolist()
    branches = [*is_kept.astype(int).tolist(), *[0] * (len(parents) - n)]
    for node, parent in enumerate(parents[:-1]):
        branches[parent] += branches[node] > 0
    stays = np.append(is_kept, np.array(branches[n:], int) > 1)
    names = [name for name, keep in zip(tree.names, is_kept, strict=True) if keep]
    return replace(_with_only(tree, stays), names=names)


def without_made_up_edges(tree: FlatTree) -> FlatTree:
    """The reverse of `as_table`."""
    is_made_up = np.isnan(tree.lengths)
    return _with_only(replace(tree, lengths=np.nan_to_num(tree.lengths)), ~is_made_up)


def as_table(tree: FlatTree) -> JoinTable:
    """Each polytomy is made binary by edges of length NaN. Every inner node needs two children."""
    n = len(tree.names)
    # The cluster that each node has become, and its branch.
    made = list(enumerate(tree.lengths[:n].tolist()))
    joins: list[list[tuple[int, float]]] = []
    for node, children in enumerate(tree.children()[n:], n):
        parts = [made[child] for child in children]
        for first in range(0, 2 * len(children) - 2, 2):
            joins.append(parts[first : first + 2])
            parts.append((n + len(joins) - 1, math.nan))
        made.append((parts[-1][0], tree.lengths.item(node)))
    both = np.array(joins).reshape(-1, 2, 2)
    return JoinTable(both[:, :, 0].astype(np.int64), both[:, :, 1])


def _with_only(tree: FlatTree, stays: Array) -> FlatTree:
    """A node whose parent goes hangs from the next that stays, by the whole path."""
    parents, lengths, is_staying = tree.parents.tolist(), tree.lengths.tolist(), stays.tolist()
    for node in range(tree.root - 1, -1, -1):
        if not is_staying[parent := parents[node]]:
            parents[node] = parents[parent]
            lengths[node] += lengths[parent]
    number = np.append(np.cumsum(stays) - 1, -1)
    kept = np.array(lengths)[stays]
    kept[-1] = 0
    return FlatTree(tree.names, number[np.array(parents)[stays]], kept)
