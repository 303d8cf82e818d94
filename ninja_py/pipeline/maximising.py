"""Refining a tree by likelihood, with progress and checkpoints, once the rows are gone."""

import gc
from collections.abc import Callable
from dataclasses import replace

import numpy as np

from ninja_py.arrays import Array
from ninja_py.errors import ResourceError
from ninja_py.inputs.base import Input
from ninja_py.jobs.workdir.directory import GROWING, JOINED_STORES, JOINS, LIKELIHOOD, PLACING, TREE
from ninja_py.jobs.workspace import Workspace
from ninja_py.methods.likelihood.borders import Means
from ninja_py.methods.likelihood.maximiser import Maximiser
from ninja_py.methods.likelihood.needs import Needs
from ninja_py.methods.likelihood.sites import Sites
from ninja_py.methods.refinement.hung_tree import HungTree
from ninja_py.pipeline.method_needs import PLACING_NEEDS
from ninja_py.pipeline.planner import Plan
from ninja_py.pipeline.saved_tree import Joined, say_again, what_was_said
from ninja_py.registry.refining import LOCAL_SUPPORT
from ninja_py.sizes import memory_shortfall
from ninja_py.storage.state_file import StateWriter
from ninja_py.trees.join_table import JoinTable

_FEWEST_LEAVES = 3
# Of the memory that one thread leaves over, the share for more threads; and then for the letters.
_SHARE_OF_THREADS = _SHARE_OF_LETTERS = 0.75


def allowing_for_likelihood(source: Input, plan: Plan) -> Plan:
    """The plan of the joins, with what the likelihood will take. Too much is refused now."""
    if not plan.task.options.maximises:
        return plan
    needs, budget = source.likelihood_needs, plan.machine.budget
    least = _least_memory(source, needs, plan)
    if least > budget.memory:
        raise ResourceError(
            f"{source.name}: with {needs.varying:,} columns that vary, --refine ml needs at least "
            f"{memory_shortfall(least, budget.memory)}; raise --memory, or use --refine spr"
        )
    wanted = least + (budget.threads - 1) * needs.thread_bytes + 2 * needs.leaves * needs.columns
    return replace(
        plan,
        task=replace(plan.task, later_bytes=max(plan.task.later_bytes, least)),
        expected_memory=max(plan.expected_memory, min(wanted, budget.memory)),
    )


def _least_memory(source: Input, needs: Needs, plan: Plan) -> int:
    task = replace(plan.task, size=source.size, method=PLACING_NEEDS)
    kept = plan.offer.held_bytes * plan.offer.is_prepared
    return task.own_bytes + kept + needs.shared_bytes + needs.thread_bytes


def maximised(
    by_distances: Callable[[], Joined], source: Input, plan: Plan, workspace: Workspace
) -> Joined:
    """The tree that `by_distances` gives, refined if that is asked; or saved work, taken up."""
    if not plan.task.options.maximises:
        return by_distances()
    monitor, needs = workspace.monitor, source.likelihood_needs
    if needs.leaves < _FEWEST_LEAVES:
        return by_distances()
    with workspace.reading(LIKELIHOOD) as state:
        if state:
            state.check_input(source.digest or "", source.name)
            say_again(state, monitor)
            (tree, lengths), facts = Maximiser.saved_tree(state), state.facts
            of_what = facts["names"], facts["digest"], facts["start_digest"]
        else:
            joined = by_distances()
            tree, lengths = HungTree.with_lengths(joined.table.with_negatives_shifted())
            of_what = joined.names, joined.digest, joined.start_digest
        sites, unit, means = _within_memory(source, plan, workspace)
        maximiser = Maximiser(tree, lengths if state else lengths / unit, sites, needs, means)
        if state:
            maximiser.restore(state)
        else:
            _save(maximiser, of_what, workspace)
    while not maximiser.is_done:
        with monitor.phase("likelihood", needs.leaves):
            maximiser.step(monitor.advance)
        _save(maximiser, of_what, workspace)

    tree, lengths, fitted = maximiser.best
    monitor.counts.update(likelihood_steps=maximiser.steps, likelihood_moves=maximiser.moves)
    monitor.findings["likelihood"] = {
        "log_likelihood": round(maximiser.log_likelihood, 2),
        "log_likelihood_at_the_start": round(maximiser.first_log_likelihood, 2),
        **fitted.as_record(sites),
    }
    table = _as_table(tree, np.where(lengths > sites.shortest, lengths * unit, 0))
    if plan.task.options.support != LOCAL_SUPPORT:
        return Joined(table, *of_what)
    with monitor.phase("supports", needs.leaves):
        return Joined(table, *of_what, _as_table(tree, maximiser.supports(monitor.advance)).lengths)


def _within_memory(source: Input, plan: Plan, workspace: Workspace) -> tuple[Sites, float, Means]:
    """The input's `sites`, and what is left for the work on them."""
    # The join loop's parts refer to each other, and hold most of the memory.
    gc.collect()
    budget, needs, monitor = plan.machine.budget, source.likelihood_needs, workspace.monitor
    room = max(budget.memory - _least_memory(source, needs, plan), 0)
    helpers = min(int(_SHARE_OF_THREADS * room) // needs.thread_bytes, budget.threads - 1)
    room -= helpers * needs.thread_bytes
    with monitor.phase("packing", silent=True):
        sites, unit = source.sites(int(_SHARE_OF_LETTERS * room))
    room -= sites.held_bytes
    return sites, unit, Means(1 + helpers, room, workspace.spool_room, monitor.stop_if_requested)


def _as_table(tree: HungTree, of_edges: Array) -> JoinTable:
    return tree.to_table(np.append(of_edges[tree.top], of_edges[1:]))


def _save(
    maximiser: Maximiser, of_what: tuple[list[str], str, str | None], workspace: Workspace
) -> None:
    """The states of the steps before it then go."""
    if not workspace.is_resumable:
        return
    with StateWriter(workspace.workdir / LIKELIHOOD) as state:
        state.facts.update(zip(("names", "digest", "start_digest"), of_what, strict=True))
        state.facts.update(what_was_said(workspace.monitor))
        maximiser.save(state)
    workspace.workdir.delete(TREE, JOINS, GROWING, PLACING, *JOINED_STORES)
