"""Building the minimum spanning tree, with progress and checkpoints."""

import math
from collections.abc import Callable
from contextlib import closing

import numpy as np

from ninja_py.arrays import Array
from ninja_py.inputs.base import Input, Leaves
from ninja_py.inputs.coverage import POORLY_TYPED_BELOW
from ninja_py.jobs.workdir.directory import SPANNING
from ninja_py.jobs.workspace import Workspace
from ninja_py.matrices.capped import CappedPairs
from ninja_py.matrices.passes import sweep
from ninja_py.methods.spanning_tree import SpanningTree, as_join_table, hung_from_first
from ninja_py.pipeline.estimating import without_blank_taxa
from ninja_py.pipeline.placing import no_known_distance
from ninja_py.pipeline.planner import Plan
from ninja_py.pipeline.saved_tree import Joined
from ninja_py.storage.state_file import StateWriter


def spanning_tree(leaves: Leaves, source: Input, plan: Plan, workspace: Workspace) -> Joined:
    """Of equal edges it takes those of the commonest type, which is the likeliest founder."""
    monitor, is_poor = workspace.monitor, source.is_poorly_typed
    if leaves.unknown is not None:
        leaves = without_blank_taxa(leaves, plan, workspace)
    n = leaves.rows.n
    if plan.task.options.fragments != "place" or not is_poor.any():
        is_poor = np.zeros(n, bool)
    elif poor := int(source.for_each_taxon(is_poor).sum()):
        monitor.counts["taxa_placed"] = poor
        monitor.note(
            f"Placed:  {poor:,} under {POORLY_TYPED_BELOW:.0%} of the usual coverage, each on its "
            "nearest well-typed taxon"
        )
    copies = np.ones(n, int) if leaves.copies is None else leaves.copies
    by_rank = np.lexsort((-copies, is_poor))
    edges = hung_from_first(*_links(leaves, np.argsort(by_rank), is_poor, plan, workspace))
    is_apart = np.zeros(n, bool)
    for parent, child, length in edges:
        is_apart[by_rank[child]] = is_apart[by_rank[parent]] or math.isnan(length)
    if is_apart.any():
        raise no_known_distance(leaves, is_apart)
    return Joined(as_join_table(edges, by_rank), leaves.names, leaves.digest)


def _links(
    leaves: Leaves, ranks: Array, is_poor: Array, plan: Plan, workspace: Workspace
) -> tuple[Array, Array]:
    """The rows go in their cheapest order."""
    base, row_of, order = leaves.rows.base, leaves.rows.row_of, leaves.rows.order_digest
    leaf_of, monitor, done = np.argsort(row_of), workspace.monitor, 0
    tree = SpanningTree(ranks[leaf_of], is_poor[leaf_of])
    capped = CappedPairs(~is_poor[leaf_of], leaves.capped.cap)
    with workspace.reading(SPANNING) as state:
        if state:
            state.check_input(leaves.digest, leaves.source)
        if state and state.facts["order"] == order:
            done = monitor.counts["rows_resumed"] = state.facts["rows"]
            tree.pointers[:], tree.edges[:] = state["pointers"], state["edges"]
            capped.take(state["capped"], done)

    def save(state: StateWriter) -> Callable[[StateWriter], None]:
        state.facts.update(digest=leaves.digest, order=order, rows=done)
        state.add("pointers", tree.pointers)
        state.add("edges", tree.edges)
        state.add("capped", capped.counts)
        return lambda _: leaves.commit()

    with (
        monitor.phase("spanning", base.n**2, done**2),
        workspace.checkpoints(SPANNING, save) as checkpoints,
        closing(sweep(base, lambda _, rows: rows.max(), plan.threads, done, lower=True)) as blocks,
    ):
        for first, rows, largest in blocks:
            tree.add(first, rows)
            capped.count(first, rows, largest)
            done = first + len(rows)
            monitor.update(done**2)
            checkpoints.consider()
    leaves.capped.take(capped.counts[row_of], base.n)
    return tree.links()
