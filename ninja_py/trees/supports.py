"""The support that bootstrap replicates give to a tree's edges."""

from collections import Counter
from collections.abc import Iterator
from dataclasses import replace

import numpy as np

from ninja_py.trees.splits import split_keys, taxon_keys
from ninja_py.trees.tree import Tree


def felsenstein_supports(tree: Tree, replicates: Iterator[Tree]) -> Tree:
    """Each inner edge gets the percentage of replicates that have it, rounded half up."""
    keys = taxon_keys(tree.names)
    own = split_keys(tree, keys)
    wanted, found, total = set(own.values()), Counter[int](), 0
    for replicate in replicates:
        found.update(wanted.intersection(split_keys(replicate, keys).values()))
        total += 1
    supports = np.full(len(tree.parents), np.nan)
    for node, key in own.items():
        supports[node] = (200 * found[key] + total) // (2 * total)
    return replace(tree, supports=supports)
