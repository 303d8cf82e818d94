"""Giving an unrooted tree a root."""

from dataclasses import replace

import numpy as np

from ninja_py.arrays import Array
from ninja_py.trees.tree import FlatTree


def rooted_above(tree: FlatTree, node: int, height: float) -> FlatTree:
    """The tree with a new root on the branch above `node`, `height` from it."""
    if len(tree.names) < 3:
        return tree
    path = [node]
    while path[-1] != tree.root:
        path.append(tree.parents.item(path[-1]))
    root = len(tree.parents)
    parents, lengths = np.append(tree.parents, -1), np.append(tree.lengths, 0)
    nodes = np.append(np.arange(root), -1)
    edges = nodes.copy()
    # The path to the old root turns over, and each of its edges keeps its length and support.
    parents[path[1:]] = [root, *path[1:-1]]
    lengths[path[1:]], edges[path[1:]] = lengths[path[:-1]], path[:-1]
    parents[node], lengths[node] = root, height
    lengths[path[1]] -= height
    order = np.concatenate([np.delete(np.arange(root), path[1:]), path[:0:-1], [root]])
    number = np.append(np.argsort(order), -1)
    return tree.rearranged(number[parents[order]], lengths[order], nodes[order], edges[order])


def unrooted(tree: FlatTree) -> FlatTree:
    """The two edges at a root become one. No node may have just one child."""
    if len(tree.names) < 3 or not tree.has_forked_top:
        return replace(tree, is_stated_rooted=None)
    other, top = np.flatnonzero(tree.parents == tree.root).tolist()
    parents, lengths, nodes = tree.parents[:-1].copy(), tree.lengths[:-1].copy(), np.arange(top + 1)
    parents[other], parents[top] = top, -1
    lengths[other], lengths[top] = lengths[other] + lengths[top], 0
    edges = np.append(nodes[:-1], -1)
    if tree.supports is not None and other >= len(tree.names):
        edges[other] = (other, top)[np.nan_to_num(tree.supports[[other, top]], nan=-1).argmax()]
    return tree.rearranged(parents, lengths, nodes, edges)


def rooted_at_taxon(tree: FlatTree, name: str) -> FlatTree:
    leaf = tree.names.index(name)
    return rooted_above(tree, leaf, tree.lengths[leaf] / 2)


def rooted_at_outgroup(tree: FlatTree, is_out: Array) -> FlatTree | None:
    """The root halves the edge between these leaves and the others; None if no edge can be there.

    The tree must be unrooted.
    """
    count, n = int(is_out.sum()), len(tree.names)
    if count == n:
        return None
    if count in (1, n - 1):
        return rooted_at_taxon(tree, tree.names[(is_out == (count == 1)).argmax()])
    # Seen from another leaf, the outgroup is a clade, or some branches of a polytomy.
    tree = unrooted(rooted_above(tree, int(is_out.argmin()), 0))
    outs, others = tree.leaves_below(is_out), tree.leaves_below(~is_out)
    node = int((outs == count).argmax())
    branches = np.flatnonzero((tree.parents == node) & (outs > 0))
    if others[branches].any():
        return None
    if others[node]:
        tree = _grouped(tree, branches)
    return rooted_above(tree, node, tree.lengths[node] / 2)


def _grouped(tree: FlatTree, siblings: Array) -> FlatTree:
    """They hang from a new node, which takes their parent's number and lies at 0 from it."""
    node = tree.parents.item(siblings[0])
    parents = np.insert(tree.parents + (tree.parents >= node), node, node + 1)
    parents[siblings] = node
    old = np.insert(np.arange(len(tree.parents)), node, -1)
    lengths = np.insert(tree.lengths, node, 0 if tree.has_lengths else np.nan)
    return tree.rearranged(parents, lengths, old, old)


def rooted_at_midpoint(tree: FlatTree) -> FlatTree:
    """The root halves the longest path between two leaves."""
    n = len(tree.names)
    if n < 3:
        return tree
    if not tree.has_lengths:
        rooted = rooted_at_midpoint(tree.with_some_lengths())
        return replace(rooted, lengths=np.full(len(rooted.lengths), np.nan))
    measured = tree.with_some_lengths()
    depths = measured.depths()
    # The deepest leaf is one end of a longest path, and the midpoint lies above it.
    node = int(depths[:n].argmax())
    height = depths[node] - rooted_above(measured, node, 0).depths()[:n].max() / 2
    while tree.parents[node] != tree.root and depths[tree.parents[node]] > height:
        node = tree.parents.item(node)
    length = max(measured.lengths[node], 0)
    return rooted_above(tree, node, min(max(depths[node] - height, 0), length))
