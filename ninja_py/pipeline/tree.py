"""The main job: from an input to a tree."""

from collections.abc import Callable
from pathlib import Path

import numpy as np

from ninja_py.compiled.threads import spans
from ninja_py.errors import InputError, input_changed
from ninja_py.inputs.base import Input, Leaves
from ninja_py.inputs.opening import read_input
from ninja_py.jobs.lifecycle import restartable, workspace_for
from ninja_py.jobs.machine.budget import Budget, budget_for
from ninja_py.jobs.outputs.tree_files import write_tree
from ninja_py.jobs.request import Request
from ninja_py.jobs.workdir.directory import JOINS, TREE
from ninja_py.jobs.workspace import Workspace
from ninja_py.matrices.source import rows_of, rows_per_block
from ninja_py.monitor import Monitor
from ninja_py.pipeline.estimating import tree_despite_unknown_pairs
from ninja_py.pipeline.extending import extended
from ninja_py.pipeline.joining import join_while_inspecting
from ninja_py.pipeline.maximising import allowing_for_likelihood, maximised
from ninja_py.pipeline.method_needs import PLACING_NEEDS, method_needs
from ninja_py.pipeline.placing import allowing_for_fragments, with_fragments
from ninja_py.pipeline.planner import Plan
from ninja_py.pipeline.planning import begin, describe, load_leaves, plan_job
from ninja_py.pipeline.refining import join_and_refine
from ninja_py.pipeline.replicates import run_replicates
from ninja_py.pipeline.saved_tree import Joined, finished_tree, save_tree
from ninja_py.pipeline.shaping import Built, check_root, shape
from ninja_py.pipeline.spanning import spanning_tree
from ninja_py.pipeline.start_tree import StartTree, read_start_tree
from ninja_py.trees.join_table import JoinTable

_MANY_COPIES_SHARE, _FEWEST_COPIES_TO_MENTION = 0.2, 100


def write_newick(built: Built, request: Request) -> None:
    write_tree(built.tree, request.output)


@restartable
def run_tree(
    request: Request,
    monitor: Monitor,
    write: Callable[[Built, Request], None] | None = write_newick,
) -> Built:
    """Read, plan, build, write. Given the same request after a kill, it goes on where it was."""
    options, budget = request.options, budget_for(request.options, monitor)
    with workspace_for(request, monitor) as workspace:
        source = read_input(request, budget, workspace)

        plan = plan_tree(request, source, budget, workspace)
        monitor.note(describe(plan, workspace))
        begin(request, plan, workspace)

        joined = main_tree(request, source, plan, workspace)
        if options.bootstrap:
            save_tree(joined, workspace)
            run_replicates(range(options.bootstrap), source, plan, workspace)
        built = shape(joined, source, options, workspace)

        if write:
            with monitor.phase("writing", silent=True):
                write(built, request)
    return built


def describe_tree_job(request: Request, monitor: Monitor) -> str:
    """The plan, for --dry-run. Nothing is written."""
    budget = budget_for(request.options, monitor)
    with workspace_for(request, monitor, dry_run=True) as workspace:
        source = read_input(request, budget, workspace)
        return describe(plan_tree(request, source, budget, workspace), workspace)


def plan_tree(request: Request, source: Input, budget: Budget, workspace: Workspace) -> Plan:
    size = source.size
    if source.names:
        check_root(request.options, source.name, source.names)
    # A pipe can be read only once, so it is checked when it is wanted.
    if (path := request.options.start_tree) and Path(path).is_file():
        read_start_tree(request.options, source, workspace)
    copies = size.taxa - size.distinct
    options, backbone = request.options, source.backbone
    if options.only_adds_taxa:
        return plan_job(request, source, budget, workspace, PLACING_NEEDS)
    if copies >= max(_MANY_COPIES_SHARE * size.taxa, _FEWEST_COPIES_TO_MENTION):
        workspace.monitor.note(
            f"{copies:,} taxa are copies of others; --collapse-identical would be faster"
        )
    method = method_needs(options, backbone.size.taxa)
    needs = source.likelihood_needs if options.maximises else None
    plan = plan_job(request, backbone, budget, workspace, method, needs=needs)
    return allowing_for_likelihood(source, allowing_for_fragments(source, plan, workspace))


def main_tree(request: Request, source: Input, plan: Plan, workspace: Workspace) -> Joined:
    """The tree of the input itself, as against those of its replicates."""
    options = request.options
    start = read_start_tree(options, source, workspace) if options.start_tree else None
    return maximised(
        lambda: _by_distances(request, source, plan, workspace, start), source, plan, workspace
    )


def _by_distances(
    request: Request, source: Input, plan: Plan, workspace: Workspace, start: StartTree | None
) -> Joined:
    if source.digest and (joined := finished_tree(workspace)):
        if joined.digest != source.digest:
            raise input_changed(source.name)
        return joined
    if start and request.options.only_adds_taxa:
        return extended(start, source, request, plan, workspace)
    if source.backbone is source:
        return _joined(request, source, plan, workspace, start)
    start_digest = start.digest if start else None

    def join_backbone() -> JoinTable:
        return _joined(request, source.backbone, plan, workspace, start).table

    table, leaves = with_fragments(source, plan, workspace, join_backbone, start_digest)
    if not table.lengths.any():
        raise _all_zeros(leaves)
    return Joined(table, leaves.names, leaves.digest, start_digest)


def _joined(
    request: Request, source: Input, plan: Plan, workspace: Workspace, start: StartTree | None
) -> Joined:
    leaves, table = plan.offer.leaves(plan.placement, workspace), None
    if not source.names:
        check_root(request.options, source.name, leaves.names)
        if start:
            start.check_taxa(source.name, leaves.names)
    may_all_be_alike = source.size.distinct == 1 or source.size.placed
    if not (may_all_be_alike or workspace.workdir.has_older_defaults):
        _refuse_all_zeros(leaves, workspace.monitor)
    is_fresh = not (workspace.saved(JOINS) or workspace.saved(TREE))
    if leaves.vet and is_fresh and plan.task.method.joins_rows and not start:
        table = join_while_inspecting(leaves, plan, workspace)
    leaves, plan = load_leaves(source, request, plan, workspace, leaves)
    if request.options.spans:
        return spanning_tree(leaves, source, plan, workspace)
    if leaves.unknown is not None:
        return tree_despite_unknown_pairs(leaves, plan, workspace, start)
    return join_and_refine(leaves, plan, workspace, start, table)


def _refuse_all_zeros(leaves: Leaves, monitor: Monitor) -> None:
    """Nearly always the first row shows a distance."""
    n = leaves.rows.n
    for first, last in [(0, 1), *spans(1, n, rows_per_block(n))]:
        monitor.stop_if_requested()
        if rows_of(leaves.rows, np.arange(first, last)).any():
            return
    raise _all_zeros(leaves)


def _all_zeros(leaves: Leaves) -> InputError:
    return InputError(
        f"{leaves.source}: every distance among the {len(leaves.names):,} taxa is 0, so a tree "
        "would mean nothing. No two differ where both have data; check the step that made the input"
    )
