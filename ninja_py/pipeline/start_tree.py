"""The user's own tree, to which taxa are added, or from which a refinement starts."""

import hashlib
from dataclasses import dataclass

import numpy as np

from ninja_py.arrays import Array
from ninja_py.errors import InputError, StaleWork
from ninja_py.formats.trees.newick_reader import read_tree
from ninja_py.inputs.base import Input
from ninja_py.inputs.coverage import some_names
from ninja_py.jobs.workdir.directory import GROWING, LIKELIHOOD, PLACING, TREE
from ninja_py.jobs.workspace import Workspace
from ninja_py.options import Options
from ninja_py.trees.pruning import pruned
from ninja_py.trees.tree import FlatTree


@dataclass(frozen=True)
class StartTree:
    path: str
    tree: FlatTree
    keeps_lengths: bool

    @property
    def digest(self) -> str:
        """Of what is used of it."""
        used = self.tree.parents.astype("<i8").tobytes() + "\n".join(self.tree.names).encode()
        return hashlib.sha256(used + self.tree.lengths.tobytes() * self.keeps_lengths).hexdigest()

    def check_taxa(self, source: str, names: list[str]) -> None:
        """A tip that the input lacks may be a new taxon under another spelling."""
        known, own = set(names), self.tree.names
        if len(lacked := np.flatnonzero([name not in known for name in own])):
            raise InputError(
                f"{self.path}: {source} has no {some_names(own, lacked)}. The input must hold "
                "every taxon of the start tree, and the new ones; give the earlier file too, or "
                "prune or rename those tips"
            )

    def among(self, names: list[str]) -> tuple[FlatTree, Array] | None:
        """Its part over these leaves, if any, and which of them each of its own is."""
        leaf_of = {name: leaf for leaf, name in enumerate(names)}
        leaves = np.array([leaf_of.get(name, -1) for name in self.tree.names])
        return (pruned(self.tree, leaves >= 0), leaves[leaves >= 0]) if leaves.max() >= 0 else None


def read_start_tree(options: Options, source: Input, workspace: Workspace) -> StartTree:
    """Checked against the input's names if they are known yet, and against any saved work."""
    path = options.start_tree
    assert path is not None
    start = StartTree(path, read_tree(path, workspace.monitor), options.only_adds_taxa)
    if source.names:
        start.check_taxa(source.name, [*source.names, *source.left_out])
    lengths = start.tree.lengths[:-1]
    if start.keeps_lengths and len(start.tree.names) > 1 and np.isnan(lengths).any():
        raise InputError(
            f"{path}: {np.isnan(lengths).sum():,} of its branches have no length, which placing "
            "taxa needs; give the tree with its lengths, or add --refine, which measures them"
        )
    for name in (TREE, GROWING, PLACING, LIKELIHOOD):
        with workspace.reading(name) as state:
            if state and state.facts["start_digest"] not in (None, start.digest):
                raise StaleWork(
                    f"{workspace.workdir.path}: this holds work that began from another tree than "
                    f"{path} is now; put that tree back, or delete the work directory to start "
                    "again"
                )
    return start
