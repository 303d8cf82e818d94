"""The tree of a matrix with unknown pairs.

A few taxa that account for such pairs are placed. The other pairs are estimated by the paths of a
tree: at first of one that is grown by placing every taxon, and then of the last one joined.
"""

from collections.abc import Container
from dataclasses import replace

import numpy as np

from ninja_py.arrays import Array
from ninja_py.inputs.base import Leaves
from ninja_py.inputs.coverage import say_left_out
from ninja_py.jobs.workdir.directory import ESTIMATES, GROWING, JOINED_STORES, JOINS, PLACING
from ninja_py.jobs.workspace import Workspace
from ninja_py.matrices.source import Selection, rows_of
from ninja_py.methods.estimation import CompletedRows, Paths
from ninja_py.methods.single_linkage import single_linkage
from ninja_py.pipeline.joining import join_leaves
from ninja_py.pipeline.placing import Backbone, ToPlace, no_known_distance, place
from ninja_py.pipeline.planner import Plan
from ninja_py.pipeline.refining import join_and_refine
from ninja_py.pipeline.saved_tree import Joined
from ninja_py.pipeline.start_tree import StartTree
from ninja_py.storage.state_file import StateWriter
from ninja_py.trees.join_table import JoinTable

# At most this share of the taxa are few.
_FEW = 0.1
# A taxon that has under this share of the usual taxon's known pairs is placed in any case.
_POORLY_KNOWN_BELOW = 0.5
# The estimates are renewed by one join, and by another for each such share of unknown pairs.
_SHARE_FOR_ANOTHER_JOIN, _MOST_JOINS = 0.15, 3


def tree_despite_unknown_pairs(
    leaves: Leaves, plan: Plan, workspace: Workspace, start: StartTree | None
) -> Joined:
    leaves = without_blank_taxa(leaves, plan, workspace)
    assert leaves.unknown is not None
    monitor, is_placed = workspace.monitor, np.zeros(leaves.rows.n, bool)
    if plan.task.options.fragments == "place":
        is_placed = _accounting_for_unknown(leaves, workspace)
    rest = leaves.only(~is_placed)
    if not is_placed.any() or _outside_the_largest_group(rest, plan, workspace).any():
        if (is_apart := _outside_the_largest_group(leaves, plan, workspace)).any():
            raise no_known_distance(leaves, is_apart)
        is_placed[:], rest = False, leaves
    assert rest.unknown is not None
    placed, estimated = int(is_placed.sum()), int(rest.unknown.sum()) // 2
    monitor.counts.update(taxa_placed=placed, pairs_estimated=estimated)
    if placed:
        monitor.note(f"Taxa that are placed, as they have the unknown pairs: {placed:,}")
    if estimated:
        monitor.note(f"Unknown pairs that are estimated from the tree: {estimated:,}")
    backbone, start_digest = None, start.digest if start else None
    if not workspace.saved(PLACING):
        whole = _completed(rest, plan, workspace) if estimated else rest
        table = join_and_refine(whole, plan, workspace, start).table
        backbone = Backbone(table, np.flatnonzero(~is_placed))
    if placed:
        taxa = ToPlace(leaves, -leaves.unknown, is_placed)
        table = place(backbone, taxa, plan, workspace, start_digest=start_digest)
    return Joined(table, leaves.names, leaves.digest, start_digest)


def without_blank_taxa(
    leaves: Leaves, plan: Plan, workspace: Workspace, spared: Container[str] = ()
) -> Leaves:
    """Among similarities such a taxon has data, but is too far from all others."""
    assert leaves.unknown is not None
    is_blank = (leaves.unknown == leaves.rows.n - 1) & [name not in spared for name in leaves.names]
    if not is_blank.any() or is_blank.all() or plan.task.options.similarity:
        return leaves
    names = [leaves.names[i] for i in np.flatnonzero(is_blank)]
    say_left_out(names, "no known distance", workspace.monitor)
    return leaves.only(~is_blank)


def _accounting_for_unknown(leaves: Leaves, workspace: Workspace) -> Array:
    """The few taxa without which no pair is unknown; or else those that lack far more than most."""
    assert leaves.unknown is not None
    n, left = leaves.rows.n, leaves.unknown.copy()
    few, is_taken = max(int(_FEW * n), 1), np.zeros(n, bool)
    for room in range(few, 0, -1):
        worst = int(left.argmax())
        if not 0 < left.sum() <= 2 * room * left[worst]:
            break
        workspace.monitor.stop_if_requested()
        is_taken[worst], left[worst] = True, 0
        left -= np.isnan(rows_of(leaves.rows, [worst])[0]) & ~is_taken
    if not left.any():
        return is_taken
    known = n - 1 - leaves.unknown
    is_poor: Array = known < _POORLY_KNOWN_BELOW * np.median(known)
    return is_poor if is_poor.sum() <= few else np.zeros(n, bool)


def _outside_the_largest_group(leaves: Leaves, plan: Plan, workspace: Workspace) -> Array:
    """A group is all that known distances link."""
    assert leaves.unknown is not None
    n, monitor = leaves.rows.n, workspace.monitor
    # Two groups would leave the taxa of the smaller without half of their pairs.
    if not leaves.unknown.min() or 2 * leaves.unknown.max() < n:
        return np.zeros(n, bool)
    with monitor.phase("checking the matrix", n):
        groups = single_linkage(leaves.rows, np.inf, plan.threads, lambda i, _: monitor.advance(i))
    is_apart: Array = groups != np.bincount(groups).argmax()
    return is_apart


def _completed(leaves: Leaves, plan: Plan, workspace: Workspace) -> Leaves:
    """The same leaves with estimates. Each round has a digest of its own."""
    assert leaves.unknown is not None

    def filled_by(table: JoinTable, done: int) -> Leaves:
        rows = Selection(CompletedRows(leaves.rows, Paths.of(table)))
        return replace(leaves, rows=rows, digest=f"{leaves.digest}-{done}", unknown=None)

    def save(table: JoinTable, done: int) -> None:
        if workspace.is_resumable:
            # In this order, a kill costs the round and leaves nothing that misleads.
            workspace.workdir.delete(JOINS, *JOINED_STORES)
            leaves.commit()
            with StateWriter(workspace.workdir / ESTIMATES) as state:
                state.facts.update(digest=leaves.digest, rounds=done)
                state.add("children", table.children)
                state.add("lengths", table.lengths)
            workspace.workdir.delete(GROWING)

    with workspace.reading(ESTIMATES) as state:
        if state:
            state.check_input(leaves.digest, leaves.source)
            table, done = JoinTable(state["children"], state["lengths"]), state.facts["rounds"]
    if not state:
        no_joins = JoinTable(np.zeros((0, 2), np.int64), np.zeros((0, 2)))
        seed = Backbone(no_joins, np.array([leaves.unknown.argmin()]))
        taxa = ToPlace(leaves, -leaves.unknown, np.zeros(leaves.rows.n, bool))
        table, done = place(seed, taxa, plan, workspace, GROWING), 0
        save(table, done)
    share = leaves.unknown.mean() / leaves.rows.n
    while done < min(1 + share // _SHARE_FOR_ANOTHER_JOIN, _MOST_JOINS):
        with workspace.closing_what_is_opened():
            table, done = join_leaves(filled_by(table, done), plan, workspace), done + 1
        save(table, done)
    return filled_by(table, done)
