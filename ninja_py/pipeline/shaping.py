"""From a join table to the tree that is written: lengths, copies, supports and the root."""

from collections.abc import Iterator
from contextlib import nullcontext
from dataclasses import dataclass, replace
from pathlib import Path
from typing import BinaryIO

import numpy as np

from ninja_py.errors import InputError
from ninja_py.formats.name_index import NameIndex
from ninja_py.formats.trees.newick import format_tree
from ninja_py.inputs.base import Input
from ninja_py.jobs.outputs.writing import opened_output
from ninja_py.jobs.workspace import Workspace
from ninja_py.monitor import Monitor
from ninja_py.options import Options
from ninja_py.pipeline.replicates import replicate_tables
from ninja_py.pipeline.saved_tree import Joined
from ninja_py.registry.entries import load
from ninja_py.registry.joining import METHODS
from ninja_py.registry.refining import SUPPORTS
from ninja_py.trees.join_table import JoinTable
from ninja_py.trees.pruning import collapsed, without_made_up_edges
from ninja_py.trees.rooting import rooted_at_midpoint, rooted_at_outgroup, rooted_at_taxon
from ninja_py.trees.supports import without_supports_of
from ninja_py.trees.tree import FlatTree


@dataclass(frozen=True)
class Built:
    tree: FlatTree
    table: JoinTable


def shape(joined: Joined, source: Input | None, options: Options, workspace: Workspace) -> Built:
    """Only copies and supports need the `source`."""
    names = (source and source.names) or joined.names

    def complete(table: JoinTable) -> Built:
        if options.negative == "shift":
            table = table.with_negatives_shifted()
        if source:
            table = source.with_copies(table)
        is_rooted = METHODS[options.method].is_rooted
        return Built(table.rooted(names) if is_rooted else table.unrooted(names), table)

    def replicates(kept: BinaryIO | None) -> Iterator[FlatTree]:
        for table in replicate_tables(options.bootstrap, joined.digest, workspace):
            replicate = complete(table).tree
            if kept:
                kept.write(format_tree(replicate).encode())
            yield replicate

    built = _as_it_was_given(joined, options) if options.only_adds_taxa else complete(joined.table)
    tree = built.tree
    if options.spans:
        # A taxon and all that are linked to it meet in one node.
        tree = collapsed(tree, tree.lengths == 0)
    if options.bootstrap:
        path = options.keep_replicates
        with (
            workspace.monitor.phase("supports"),
            opened_output(Path(path)) if path else nullcontext() as kept,
        ):
            tree = load(SUPPORTS[options.support])(tree, replicates(kept))
        # Copies are joined first, and alike in every replicate, so the data have no say in that.
        copies = len(names) - joined.table.leaves
        tree = without_supports_of(tree, range(len(names), min(len(names) + copies, tree.root)))
    if joined.supports is not None:
        # They go the way of the lengths, on which an edge with none gets 0.
        shares = complete(JoinTable(joined.table.children, joined.supports)).tree.lengths
        tree = replace(tree, supports=np.where(shares > 0, np.floor(100 * shares + 0.5), np.nan))
    return Built(_rooted(tree, options, workspace.monitor), built.table)


def _as_it_was_given(joined: Joined, options: Options) -> Built:
    """A start tree keeps its lengths and its polytomies, and its root unless it gets another."""
    table = joined.table
    is_rooted = not np.isnan(table.lengths[-1:]).any()
    loses_its_root = is_rooted and options.root != "none"
    tree = table.unrooted(joined.names) if loses_its_root else table.rooted(joined.names)
    return Built(
        without_made_up_edges(tree), JoinTable(table.children, np.nan_to_num(table.lengths))
    )


def check_root(options: Options, source: str, names: list[str]) -> None:
    if options.root not in ("none", "midpoint"):
        _outgroup(options, source, names)


def _outgroup(options: Options, source: str, names: list[str]) -> list[int]:
    outgroup = NameIndex(names).find_all(options.root, source, "--root midpoint, or")
    if len(outgroup) == len(names) > 1:
        raise InputError(f"{source}: --root names every taxon; name only the outgroup")
    return outgroup


def _rooted(tree: FlatTree, options: Options, monitor: Monitor) -> FlatTree:
    if options.root == "none":
        return tree
    if options.root == "midpoint":
        return rooted_at_midpoint(tree)
    outgroup = _outgroup(options, "the tree", tree.names)
    if rooted := rooted_at_outgroup(tree, np.isin(np.arange(len(tree.names)), outgroup)):
        return rooted
    # To stop now would lose the whole build.
    first = tree.names[outgroup[0]]
    monitor.warn(
        f"No branch parts the taxa of --root from all others, so the root is on that of {first!r} "
        "alone. Look at where the others are; ninja-py edit --root moves the root"
    )
    return rooted_at_taxon(tree, first)
