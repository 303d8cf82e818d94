"""Adding taxa to the user's tree, which stays as it is."""

import numpy as np

from ninja_py.errors import InputError
from ninja_py.inputs.base import Input
from ninja_py.jobs.request import Request
from ninja_py.jobs.workspace import Workspace
from ninja_py.matrices.inspection import inspect_some
from ninja_py.pipeline.estimating import without_blank_taxa
from ninja_py.pipeline.placing import Backbone, ToPlace, place
from ninja_py.pipeline.planner import Plan
from ninja_py.pipeline.planning import load_leaves
from ninja_py.pipeline.saved_tree import Joined
from ninja_py.pipeline.start_tree import StartTree
from ninja_py.trees.pruning import as_table


def extended(
    start: StartTree, source: Input, request: Request, plan: Plan, workspace: Workspace
) -> Joined:
    """Only the rows of the new taxa are read or computed."""
    leaves, old = plan.offer.leaves(plan.placement, workspace), set(start.tree.names)
    if not source.names:
        start.check_taxa(source.name, leaves.names)
    if leaves.vet:
        new = np.flatnonzero([name not in old for name in leaves.names])
        leaves.digest = leaves.vet(
            inspect_some(leaves.rows, new, workspace.monitor.stop_if_requested)
        )
    leaves, plan = load_leaves(source, request, plan, workspace, leaves)
    if leaves.unknown is not None:
        leaves = without_blank_taxa(leaves, plan, workspace, spared=old)
    if (found := start.among(leaves.names)) is None:
        raise InputError(f"{start.path}: none of its taxa has any data; leave out --start-tree")
    tree, members = found
    workspace.monitor.counts["taxa_placed"] = placed = leaves.rows.n - len(members)
    workspace.monitor.note(f"Placed:  {placed:,} new taxa, on a start tree of {len(members):,}")
    backbone = Backbone(as_table(tree), members, is_foreign=True)
    table = place(backbone, ToPlace.of(leaves, source), plan, workspace, start_digest=start.digest)
    return Joined(table, leaves.names, leaves.digest, start.digest)
