"""Genes whose sites change at different rates, and the fragments that sequencing leaves of them."""

from pathlib import Path

import numpy as np

from ninja_py.arrays import Array
from ninja_py.distances.sequences.alphabets import PROTEIN
from ninja_py.formats.trees.newick import format_tree
from ninja_py.methods.likelihood.substitution import usual_rates
from ninja_py.trees.simulate import random_tree

_BASES, _GAP = np.frombuffer(b"AGCT", np.uint8), ord("-")
# Of a transition, and of each transversion.
_FLIPS, _THEIR_SHARES = (1, 2, 3), (2 / 3, 1 / 6, 1 / 6)


def gamma_gene(
    taxa: int, columns: int, seed: int, shape: float = 0.5
) -> tuple[list[str], Array, str]:
    """The names, the letters and the true Yule tree, under Kimura's model with gamma rates."""
    random = np.random.default_rng(seed)
    tree = random_tree("yule", taxa, columns, random)
    rates = random.gamma(shape, 1 / shape, columns)
    codes = np.empty((len(tree.parents), columns), np.uint8)
    codes[-1] = random.integers(0, 4, columns)
    for node in range(tree.root - 1, -1, -1):
        codes[node] = codes[tree.parents[node]]
        sites = np.repeat(np.arange(columns), random.poisson(rates * tree.lengths[node]))
        flips = random.choice(_FLIPS, len(sites), p=_THEIR_SHARES).astype(np.uint8)
        np.bitwise_xor.at(codes[node], sites, flips)
    order = random.permutation(taxa)
    return [tree.names[leaf] for leaf in order], _BASES[codes[order]], format_tree(tree)


def protein_family(
    taxa: int, columns: int, seed: int, shape: float = 0.8, stretch: float = 3.0
) -> tuple[list[str], Array, str]:
    """Likewise under LG, on a tree whose branches are `stretch` times as long."""
    random = np.random.default_rng(seed)
    tree = random_tree("yule", taxa, columns, random)
    exchangeabilities, frequencies = usual_rates(PROTEIN)
    changes = exchangeabilities * (frequencies := frequencies / frequencies.sum())
    changes = (changes - np.diag(changes.sum(axis=1))) / (frequencies @ changes.sum(axis=1))
    values, vectors = np.linalg.eig(changes)
    rates, inverse = stretch * random.gamma(shape, 1 / shape, (columns, 1)), np.linalg.inv(vectors)
    codes = np.empty((len(tree.parents), columns), np.uint8)
    codes[-1] = random.choice(len(frequencies), columns, p=frequencies)
    for node in range(tree.root - 1, -1, -1):
        modes = vectors[codes[tree.parents[node]]] * np.exp(values * rates * tree.lengths[node])
        below = (modes @ inverse).real.cumsum(axis=1)[:, :-1]
        codes[node] = (below < random.random((columns, 1))).sum(axis=1)
    order, letters = random.permutation(taxa), np.frombuffer(PROTEIN.core.encode(), np.uint8)
    return [tree.names[leaf] for leaf in order], letters[codes[order]], format_tree(tree)


def cut_to_fragments(letters: Array, seed: int, share: float = 1 / 3, left: float = 1 / 4) -> Array:
    """This `share` of the sequences keep only a run of their letters, which starts anywhere."""
    random, cut = np.random.default_rng(seed), letters.copy()
    for row in random.choice(len(cut), round(share * len(cut)), replace=False):
        own = np.flatnonzero(cut[row] != _GAP)
        length = round(left * len(own))
        start = random.integers(len(own) - length + 1)
        cut[row, np.delete(own, np.s_[start : start + length])] = _GAP
    return cut


def read_fasta(text: bytes) -> tuple[list[str], Array]:
    records = [record.partition(b"\n") for record in text.split(b"\n>")]
    names = [header.lstrip(b">").split()[0].decode() for header, _, _ in records]
    rows = [np.frombuffer(b"".join(lines.upper().split()), np.uint8) for _, _, lines in records]
    return names, np.array(rows)


def write_fasta(path: Path, names: list[str], letters: Array) -> Path:
    with open(path, "wb") as file:
        for name, row in zip(names, letters, strict=True):
            file.write(b">%s\n%s\n" % (name.encode(), row.tobytes()))
    return path
