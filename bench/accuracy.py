"""The large simulation of the STC paper (Vinh and von Haeseler 2005, tables 3 and 5)."""

import statistics
from dataclasses import replace

import numpy as np

import ninja_py
from bench.session import Session
from ninja_py.formats.alignments import fasta
from ninja_py.formats.trees.newick_reader import parse_tree
from ninja_py.trees.rooting import rooted_at_midpoint
from ninja_py.trees.simulate import evolve, random_tree
from ninja_py.trees.splits import splits

_TAXA = _COLUMNS = 1000
_DATA_SETS = 20
# The mean normalised Robinson-Foulds error at each diameter: without BNNI, and with it.
_PAPER = {
    0.5: {"nj": (0.093, 0.061), "bionj": (0.089, 0.061), "stc": (0.066, 0.061), "fnj": None},
    1.0: {"nj": (0.094, 0.057), "bionj": (0.090, 0.057), "stc": (0.062, 0.056), "fnj": None},
}


def main(session: Session) -> None:
    path, random = session.folder / "accuracy.fa", np.random.default_rng(1)
    for diameter, paper in _PAPER.items():
        trees = [random_tree("yule", _TAXA, _COLUMNS, random) for _ in range(_DATA_SETS)]
        # As in the paper, it is the mean diameter that is set.
        scale = diameter / statistics.mean(2 * rooted_at_midpoint(t).depths().max() for t in trees)
        errors = {(method, refine): [] for method in paper for refine in (None, "bnni")}
        for tree in trees:
            with open(path, "wb") as file:
                fasta.write(
                    file, evolve(replace(tree, lengths=tree.lengths * scale), _COLUMNS, random)
                )
            truth, given = splits(tree), ninja_py.distance_matrix(path)
            for (method, refine), found in errors.items():
                built = ninja_py.build_tree(
                    given.matrix, names=given.names, method=method, refine=refine
                )
                found.append(1 - len(truth & splits(parse_tree(built.newick(), ""))) / len(truth))
        # An edge with no substitution is found by luck alone, one time in three.
        unmarked = np.mean([np.exp(-_COLUMNS * scale * t.lengths[_TAXA:-1]) for t in trees])
        for method, theirs in paper.items():
            ours = [f"{statistics.mean(errors[method, refine]):.3f}" for refine in (None, "bnni")]
            printed = [f"{error:.3f}" for error in theirs] if theirs else ["-", "-"]
            session.record(
                "Mean Robinson-Foulds error",
                diameter=str(diameter),
                method=method,
                ours=ours[0],
                paper=printed[0],
                ours_with_BNNI=ours[1],
                paper_with_BNNI=printed[1],
                floor=f"{2 / 3 * unmarked:.3f}",
            )
