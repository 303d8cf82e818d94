"""Where each node of a tree stands in a picture."""

from dataclasses import dataclass, replace

import numpy as np

from ninja_py.arrays import Array
from ninja_py.trees.tree import FlatTree


@dataclass(frozen=True)
class NodePlaces:
    """By node. Leaves stand on rows 0 to n - 1, the smaller clade of each fork first."""

    depths: Array
    rows: Array
    # How many leaves it has.
    sizes: Array
    has_lengths: bool


def spread_out(rows: Array, gap: float, last: float) -> Array:
    """Places near these rising rows, from 0 to `last`, that are at least `gap` apart."""
    steps = gap * np.arange(len(rows))
    # Less its steps, a sound answer is any that never falls: here the mean of two such.
    slack = rows - steps
    pushed_on, pushed_back = np.maximum.accumulate(slack), np.minimum.accumulate(slack[::-1])[::-1]
    return np.clip((pushed_on + pushed_back) / 2, 0, max(last - steps[-1], 0)) + steps


def lay_out(tree: FlatTree) -> NodePlaces:
    n, children = len(tree.names), tree.children()
    has_lengths = bool(np.nan_to_num(tree.lengths[:-1]).max(initial=0) > 0)
    lengths = np.nan_to_num(tree.lengths) if has_lengths else np.ones(len(tree.lengths))
    sizes = [1] * n + [0] * (len(children) - n)
    for node in range(n, len(children)):
        sizes[node] = sum(sizes[child] for child in children[node])
        children[node].sort(key=sizes.__getitem__)
    rows = [0.0] * len(children)
    for node in range(tree.root, n - 1, -1):
        row = rows[node]
        for child in children[node]:
            rows[child], row = row, row + sizes[child]
    for node in range(n, len(children)):
        rows[node] = (rows[children[node][0]] + rows[children[node][-1]]) / 2
    depths = replace(tree, lengths=lengths).depths()
    return NodePlaces(depths, np.array(rows), np.array(sizes), has_lengths)
