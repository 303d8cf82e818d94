"""Inputs of each kind with a known tree, of which some taxa have little data."""

from pathlib import Path

import numpy as np

from bench.simulate_genes import cut_to_fragments, gamma_gene, write_fasta
from ninja_py.formats.trees.newick_reader import parse_tree
from ninja_py.methods.estimation import Paths
from ninja_py.trees.pruning import as_table
from tests.helpers import write

KINDS = ["dna", "protein", "profiles", "genotypes"]
GAP = ord("-")
_AMINO_ACIDS = np.frombuffer(b"ARNDCQEGHILKMFPS", np.uint8)


def gene(taxa=90, columns=1200, seed=1):
    """The names, the letters, the same with a third cut to a quarter, and the true tree."""
    names, letters, truth = gamma_gene(taxa, columns, seed, shape=5)
    return names, letters, cut_to_fragments(letters, seed), truth


def saved(kind, names, letters, stem="a"):
    """The letters as data of this kind."""
    codes = np.searchsorted(list(b"ACGT"), letters)
    if kind == "dna":
        return str(write_fasta(Path(f"{stem}.fa"), names, letters))
    if kind == "protein":
        pairs = _AMINO_ACIDS[4 * codes[:, ::2] + codes[:, 1::2]]
        is_gap = (letters[:, ::2] == GAP) | (letters[:, 1::2] == GAP)
        return str(write_fasta(Path(f"{stem}.faa"), names, np.where(is_gap, np.uint8(GAP), pairs)))
    if kind == "profiles":
        cells = np.where(letters == GAP, 0, codes + 1).astype(str)
        lines = [["FILE", *(f"locus{k}" for k in range(cells.shape[1]))]]
        lines += [[name, *row] for name, row in zip(names, cells, strict=True)]
        return str(write(f"{stem}.tsv", "".join("\t".join(line) + "\n" for line in lines)))
    calls = np.where(letters == GAP, ".", codes.astype(str)).T
    lines = [
        ["#CHROM", "POS", "ID", "REF", "ALT", "QUAL", "FILTER", "INFO", "FORMAT", *list(names)]
    ]
    lines += [
        ["1", str(k + 1), *[".", "A", "C,G,T", ".", ".", ".", "GT"], *row]
        for k, row in enumerate(calls)
    ]
    text = "##fileformat=VCFv4.2\n" + "".join("\t".join(line) + "\n" for line in lines)
    return str(write(f"{stem}.vcf", text))


def paths_of(newick, names):
    """The lengths of the paths among these taxa."""
    tree = parse_tree(newick, "")
    return Paths.of(as_table(tree)).among(np.array([tree.names.index(name) for name in names]))
