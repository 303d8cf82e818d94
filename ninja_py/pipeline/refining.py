"""Improving a joined tree, with progress and checkpoints."""

from dataclasses import replace

import numpy as np

from ninja_py.inputs.base import Leaves
from ninja_py.jobs.workdir.directory import GROWING, TREE
from ninja_py.jobs.workspace import Workspace
from ninja_py.matrices.source import Selection
from ninja_py.methods.estimation import Paths
from ninja_py.methods.fit import fit_of
from ninja_py.methods.refinement.hung_tree import HungTree
from ninja_py.methods.refinement.lengths import balanced_lengths
from ninja_py.methods.refinement.refiner import Refiner, Settings
from ninja_py.methods.refinement.resolving import resolved
from ninja_py.methods.refinement.searches import Refinement
from ninja_py.monitor import Monitor
from ninja_py.pipeline.joining import join_leaves
from ninja_py.pipeline.placing import Backbone, ToPlace, place
from ninja_py.pipeline.planner import Plan
from ninja_py.pipeline.saved_tree import Joined, read_tree_state, save_tree
from ninja_py.pipeline.start_tree import StartTree
from ninja_py.registry.entries import load
from ninja_py.registry.joining import METHODS
from ninja_py.registry.refining import REFINEMENTS
from ninja_py.trees.join_table import JoinTable
from ninja_py.trees.pruning import as_table, pruned

_FEWEST_LEAVES_TO_REARRANGE = 4
# Packing the data of some leaves anew takes this many times their size, indexes included.
_COPIES_OF_A_SUBSET = 5


def join_and_refine(
    leaves: Leaves, plan: Plan, workspace: Workspace, start: StartTree | None = None,
    table: JoinTable | None = None,
) -> Joined:  # fmt: skip
    """Join the leaves, unless there is a `start` or their `table`, and refine that if asked; or go
    on from saved work."""
    monitor = workspace.monitor
    refines = plan.task.options.refine and leaves.rows.n >= _FEWEST_LEAVES_TO_REARRANGE

    def joined(table: JoinTable) -> Joined:
        return Joined(table, leaves.names, leaves.digest, start.digest if start else None)

    def checked(table: JoinTable) -> Joined:
        if not plan.task.is_replicate:
            _check_fit(table, leaves, plan, monitor)
        return joined(table)

    with workspace.reading(TREE) as state:
        if state:
            state.check_input(leaves.digest, leaves.source)
            table = read_tree_state(state, monitor).table
        else:
            table = table or _first_tree(leaves, plan, workspace, start if refines else None)
            leaves.capped.finish(leaves.rows, plan.threads, monitor.stop_if_requested)
        if state and state.facts["is_final"]:
            return joined(table)
        if not refines:
            return checked(table)
        refiner = Refiner(table, leaves.rows, _settings(plan))
        if state:
            refiner.restore(state)
    while not refiner.is_done:
        if workspace.is_resumable:
            leaves.commit()
            save_tree(joined(refiner.table), workspace, refiner.save)
        with monitor.phase("refining", leaves.rows.n):
            refiner.step(monitor.advance)
    monitor.counts.update(refining_passes=refiner.passes, interchanges=refiner.interchanges)
    return checked(refiner.table)


def _check_fit(table: JoinTable, leaves: Leaves, plan: Plan, monitor: Monitor) -> None:
    """Where far moves were tried and none helped, it is the data that fit no tree."""
    with monitor.phase("checking", silent=True):
        fit, options = fit_of(Paths.of(table), leaves.rows), plan.task.options
    monitor.findings["fit"] = {
        "mean_error": round(fit.mean_error, 4),
        "torn_share": round(fit.torn_share, 4),
    }
    is_explained = monitor.warnings and leaves.capped.counts.any()
    if fit.is_poor and not is_explained and not (options.refine and _refinement(plan).moves_far):
        _, one, other = max(fit.stretches)
        method = "--method nj " * METHODS[options.method].is_rooted
        monitor.warn(
            f"The tree fits the distances poorly: about {fit.torn_share:.0%} of the taxa are far "
            f"from a close relative, as {leaves.names[one]!r} is from {leaves.names[other]!r}. If "
            "the distances are sound, a lineage hangs by its wrong end, which "
            f"{method}--refine spr mends"
        )


def _refinement(plan: Plan) -> Refinement:
    assert plan.task.options.refine is not None
    refinement: Refinement = load(REFINEMENTS[plan.task.options.refine])
    return refinement


def _first_tree(
    leaves: Leaves, plan: Plan, workspace: Workspace, start: StartTree | None
) -> JoinTable:
    if start is None:
        return join_leaves(leaves, plan, workspace)

    found = start.among(leaves.names)
    if found is None or len(found[1]) < _FEWEST_LEAVES_TO_REARRANGE:
        return join_leaves(leaves, plan, workspace)
    members, n, monitor = np.sort(found[1]), leaves.rows.n, workspace.monitor

    def guide() -> JoinTable:
        monitor.note(f"{start.path} has polytomies; neighbor joining resolves them")
        table = join_leaves(leaves, plan, workspace)
        return as_table(pruned(table.rooted(leaves.names), np.isin(np.arange(n), members)))

    backbone = None
    if not workspace.saved(GROWING):
        table = resolved(start.tree, [leaves.names[leaf] for leaf in members.tolist()], guide)
        if len(members) == n:
            return table
        hung, rows = HungTree.from_table(table), Selection(leaves.rows, members)
        with monitor.phase("refining", rows.n):
            lengths = balanced_lengths(hung, rows, plan.threads, monitor.advance)
        backbone = Backbone(hung.to_table(lengths), members)
    monitor.counts["taxa_placed"] += n - len(members)
    monitor.note(f"Placed:  {n - len(members):,} new taxa, on a start tree of {len(members):,}")
    taxa = ToPlace(leaves, np.ones(n), np.zeros(n, bool))
    return place(backbone, taxa, plan, workspace, GROWING, start.digest)


def _settings(plan: Plan) -> Settings:
    options, size = plan.task.options, plan.task.size
    copied = (
        _COPIES_OF_A_SUBSET * plan.offer.held_bytes if plan.placement.place == "computed" else 0
    )
    refinement = _refinement(plan)
    return Settings(
        refinement if plan.task.moves_far else replace(refinement, moves_far=False),
        plan.threads,
        plan.placement.spare_bytes,
        start_has_balanced_length=options.method == "nj" and options.start_tree is None,
        copied_bytes_per_leaf=copied // size.distinct,
    )
