"""Parts of a tree. Each has a root if the whole had one, however many children its top is left."""

from dataclasses import replace

import numpy as np

from ninja_py.arrays import Array
from ninja_py.trees.pruning import collapsed, pruned
from ninja_py.trees.rooting import rooted_above, unrooted
from ninja_py.trees.tree import FlatTree


def without_root(tree: FlatTree) -> FlatTree:
    """Of any tree, ready to be given another root."""
    return unrooted(pruned(tree, np.ones(len(tree.names), bool)))


def with_tips(tree: FlatTree, is_kept: Array) -> FlatTree:
    part = pruned(tree, is_kept)
    return replace(part, is_stated_rooted=True) if tree.is_rooted else unrooted(part)


def without_edges(tree: FlatTree, goes: Array) -> FlatTree:
    return replace(collapsed(tree, goes), is_stated_rooted=tree.is_rooted)


def clade_of(tree: FlatTree, is_member: Array) -> Array:
    """Which leaves descend from the last common ancestor of these."""
    ancestor = int((tree.leaves_below(is_member) == is_member.sum()).argmax())
    parents, is_below = tree.parents.tolist(), [False] * len(tree.parents)
    is_below[ancestor] = True
    for node in range(ancestor - 1, -1, -1):
        is_below[node] = is_below[parents[node]]
    return np.array(is_below[: len(tree.names)])


def leaves_around(tree: FlatTree, leaf: int, count: int) -> Array:
    """Which `count` leaves have the shortest paths to this one, itself among them."""
    n = len(tree.names)
    paths = rooted_above(tree.with_some_lengths(), leaf, 0).depths()[:n]
    paths[leaf] = -1
    return np.isin(np.arange(n), np.argsort(paths, kind="stable")[:count])
