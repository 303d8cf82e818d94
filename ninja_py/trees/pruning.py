"""Taking leaves out of a tree, and passing between trees of any shape and binary ones."""

import math
from dataclasses import replace

import numpy as np

from ninja_py.arrays import Array
from ninja_py.trees.join_table import JoinTable
from ninja_py.trees.tree import FlatTree


def pruned(tree: FlatTree, is_kept: Array) -> FlatTree:
    """With only these leaves, whose paths keep their lengths. No node is left with one child.

    Edges that become one now make the same split, which has at least the best of their supports.
    """
    n, parents = len(tree.names), tree.parents.tolist()
    branches = [*is_kept.astype(int).tolist(), *[0] * (len(parents) - n)]
    for node, parent in enumerate(parents[:-1]):
        branches[parent] += branches[node] > 0
    stays = np.append(is_kept, np.array(branches[n:], int) > 1)
    best = list(range(len(parents)))
    if tree.supports is not None:
        supports = np.nan_to_num(tree.supports, nan=-1).tolist()
        for node in range(tree.root - 1, n - 1, -1):
            if branches[parent := parents[node]] == 1 and supports[best[parent]] > supports[node]:
                best[node] = best[parent]
    names = [name for name, keep in zip(tree.names, is_kept, strict=True) if keep]
    return replace(_with_only(tree, stays, np.array(best)), names=names)


def collapsed(tree: FlatTree, goes: Array) -> FlatTree:
    """Without the inner edges above these nodes. Each leaf stays as far from the top as it was."""
    stays = ~goes
    stays[: len(tree.names)] = stays[-1] = True
    return _with_only(tree, stays, np.arange(len(stays)))


def without_made_up_edges(tree: FlatTree) -> FlatTree:
    """The reverse of `as_table`."""
    stays, every = ~np.isnan(tree.lengths), np.arange(len(tree.parents))
    return _with_only(replace(tree, lengths=np.nan_to_num(tree.lengths)), stays, every)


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


def _with_only(tree: FlatTree, stays: Array, edges: Array) -> FlatTree:
    """A node whose parent goes hangs from the next that stays, by the whole path.

    Node v gets the support of the edge above node `edges[v]`.
    """
    parents, lengths, is_staying = tree.parents.tolist(), tree.lengths.tolist(), stays.tolist()
    for node in range(tree.root - 1, -1, -1):
        if not is_staying[parent := parents[node]]:
            parents[node] = parents[parent]
            lengths[node] += lengths[parent]
    number = np.append(np.cumsum(stays) - 1, -1)
    nodes, kept, edges = np.flatnonzero(stays), np.array(lengths)[stays], edges[stays]
    kept[-1], edges[-1] = 0, tree.root if stays[-1] else -1
    return tree.rearranged(number[np.array(parents)[stays]], kept, nodes, edges)
