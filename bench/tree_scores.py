"""How good a tree is: beside the true one, by parsimony, and by its false clades."""

import numpy as np

from ninja_py.arrays import Array
from ninja_py.formats.trees.newick_reader import parse_tree
from ninja_py.trees.splits import splits

# A bit for each base that a letter allows.
_BASES_OF = np.full(256, 15, np.uint8)
_BASES_OF[list(b"ACGTU")] = 1, 2, 4, 8, 8


def missed(newick: str, true_newick: str) -> float:
    """The share of the true splits."""
    true = splits(parse_tree(true_newick, "the true tree"))
    return len(true - splits(parse_tree(newick, "the tree"))) / len(true)


def parsimony(newick: str, names: list[str], letters: Array) -> int:
    """Fitch's score of a tree of DNA. Any letter but a base is missing."""
    tree, row_of = parse_tree(newick, "the tree"), {name: row for row, name in enumerate(names)}
    sets: dict[int, Array] = {}
    changes = 0
    for node, children in enumerate(tree.children()):
        parts = [
            sets.pop(child) if child in sets else _BASES_OF[letters[row_of[tree.names[child]]]]
            for child in children
        ]
        for other in parts[1:]:
            shared = parts[0] & other
            changes += len(shared) - np.count_nonzero(shared)
            sets[node] = parts[0] = np.where(shared, shared, parts[0] | other)
    return changes


def largest_clade_of(newick: str, members: set[str]) -> int:
    """The most tips on one side of an edge that are all `members`."""
    tree = parse_tree(newick, "the tree")
    counts = np.zeros((len(tree.parents), 2), int)
    counts[: len(tree.names)] = [(1, name in members) for name in tree.names]
    for node, parent in enumerate(tree.parents[:-1]):
        counts[parent] += counts[node]
    tips, own = np.concatenate([counts, counts[-1] - counts]).T
    return int(tips[tips == own].max())


def depths(newick: str) -> dict[str, float]:
    """Each tip's distance from the root."""
    tree = parse_tree(newick, "the tree")
    found = np.zeros(len(tree.parents))
    for node in range(tree.root - 1, -1, -1):
        found[node] = found[tree.parents[node]] + tree.lengths[node]
    return dict(zip(tree.names, found.tolist(), strict=False))
