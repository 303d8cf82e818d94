"""Placing taxa on a tree, with progress and checkpoints."""

import gc
from collections.abc import Callable
from dataclasses import dataclass, replace
from typing import NamedTuple

import numpy as np

from ninja_py.arrays import Array
from ninja_py.errors import InputError
from ninja_py.inputs.base import Input, Leaves
from ninja_py.inputs.coverage import groups_apart
from ninja_py.jobs.workdir.directory import PLACING
from ninja_py.jobs.workspace import Workspace
from ninja_py.matrices.scale import spread_rows
from ninja_py.methods.estimation import Paths
from ninja_py.methods.placement.growing_tree import GrowingTree
from ninja_py.methods.placement.least_squares import LeastSquares
from ninja_py.methods.placement.placer import Judge, Placer
from ninja_py.pipeline.footprint import Footprint
from ninja_py.pipeline.method_needs import PLACING_NEEDS
from ninja_py.pipeline.planner import Plan, make_plan, room_for_offers
from ninja_py.pipeline.saved_tree import say_again, what_was_said
from ninja_py.registry.joining import METHODS
from ninja_py.storage.state_file import StateWriter
from ninja_py.trees.join_table import JoinTable

_LEAVES_TO_MEASURE = 24


class Backbone(NamedTuple):
    """A tree of some leaves. Its own leaf k is leaf `members[k]`."""

    table: JoinTable
    members: Array
    # Its lengths may be in other units than our distances.
    is_foreign: bool = False


@dataclass(frozen=True)
class ToPlace:
    """All the leaves, those of the backbone among them. The better covered are placed first."""

    leaves: Leaves
    coverage: Array
    is_poor: Array

    @classmethod
    def of(cls, leaves: Leaves, source: Input) -> "ToPlace":
        if leaves.unknown is None:
            return cls(leaves, source.coverage_of_leaves, source.is_fragment)
        return cls(leaves, -leaves.unknown, np.zeros(leaves.rows.n, bool))


def allowing_for_fragments(source: Input, joining: Plan, workspace: Workspace) -> Plan:
    """The backbone's plan, with what placing will take. If that is too much, it is refused now."""
    if source.backbone is source:
        return joining
    placing = _plan_for_fragments(source, joining, workspace)
    task = replace(joining.task, later_bytes=Footprint(placing.task, placing.offer).least_memory)
    memory = max(joining.expected_memory, placing.expected_memory)
    return replace(joining, task=task, expected_memory=memory)


def _plan_for_fragments(source: Input, joining: Plan, workspace: Workspace) -> Plan:
    """They are placed once the backbone's rows are gone."""
    kept = joining.offer.held_bytes * joining.offer.is_prepared
    size = replace(source.size, held_bytes=source.size.held_bytes + kept)
    task = replace(joining.task, size=size, method=PLACING_NEEDS)
    offers = source.offers_to_place(
        room_for_offers(task, joining.machine.budget), workspace.monitor
    )
    return make_plan(task, offers, joining.machine)


def with_fragments(
    source: Input,
    joining: Plan,
    workspace: Workspace,
    join_backbone: Callable[[], JoinTable],
    start_digest: str | None = None,
) -> tuple[JoinTable, Leaves]:
    """The tree of an input whose backbone is not all of it."""
    backbone = None
    if not workspace.saved(PLACING):
        backbone = Backbone(join_backbone(), np.flatnonzero(~source.is_fragment))
        # The join loop's parts refer to each other, and hold most of the memory.
        gc.collect()
    plan = _plan_for_fragments(source, joining, workspace)
    leaves = plan.offer.leaves(plan.placement, workspace)
    return place(
        backbone, ToPlace.of(leaves, source), plan, workspace, start_digest=start_digest
    ), leaves


def place(
    backbone: Backbone | None, taxa: ToPlace, plan: Plan, workspace: Workspace, name: str = PLACING,
    start_digest: str | None = None,
) -> JoinTable:  # fmt: skip
    """The tree of all the leaves. It needs no `backbone` if there is a saved state of this name."""
    leaves, monitor, n = taxa.leaves, workspace.monitor, taxa.leaves.rows.n
    with monitor.phase("packing", silent=True):
        room = plan.placement.spare_bytes
        judge = leaves.judge(room) if leaves.judge else LeastSquares(leaves.rows, taxa.is_poor)
    is_level = METHODS[plan.task.options.method].is_rooted and name == PLACING

    def placer_of(tree: GrowingTree) -> Placer:
        return Placer(tree, leaves.rows, taxa.coverage, taxa.is_poor, judge, plan.threads, is_level)

    with workspace.reading(name) as state:
        if state:
            state.check_input(leaves.digest, leaves.source)
            placer, judge.stretch = placer_of(Placer.saved_tree(state)), state.facts["stretch"]
            placer.restore(state)
            say_again(state, monitor)
        else:
            assert backbone is not None
            judge.stretch = _stretch(backbone, judge, workspace) if backbone.is_foreign else 1.0
            placer = placer_of(GrowingTree.of(backbone.table, backbone.members, taxa.is_poor))

    def save(state: StateWriter) -> Callable[[StateWriter], None]:
        state.facts.update(
            digest=leaves.digest, start_digest=start_digest, stretch=judge.stretch,
            **what_was_said(monitor),
        )  # fmt: skip
        placer.save(state)
        return lambda _: leaves.commit()

    total = len(placer.waiting)
    with monitor.phase("placing", total), workspace.checkpoints(name, save) as checkpoints:
        while not placer.is_done:
            placer.step()
            monitor.update(total - len(placer.waiting))
            checkpoints.consider()
    if len(placer.waiting) and leaves.unknown is not None:
        raise no_known_distance(leaves, np.isin(np.arange(n), placer.waiting))
    # Every fragment overlaps some taxon, but a replicate or a sample may lack those few sites.
    placer.hang_the_rest_anywhere()
    return placer.tree.to_table()


def no_known_distance(leaves: Leaves, is_apart: Array) -> InputError:
    return InputError(
        f"{leaves.source}: no distance is known between {groups_apart(leaves.names, is_apart)}, so "
        "nothing shows how they are related. If they are too far apart to measure, give such "
        "pairs a distance a little above all others with --missing VALUE; otherwise add some of "
        "those distances, or build a tree of each group"
    )


def _stretch(backbone: Backbone, judge: Judge, workspace: Workspace) -> float:
    """How many times as long as our distances its paths are; 1 if they are in the same units."""
    sample = spread_rows(len(backbone.members), _LEAVES_TO_MEASURE)
    ours = judge.lengths_among(backbone.members[sample])
    theirs, is_known = Paths.of(backbone.table).among(sample), ours >= 0
    sums = [sum(lengths[is_known].tolist()) for lengths in (theirs, ours)]
    if not min(sums) or max(sums) <= judge.tolerated_stretch * min(sums):
        return 1.0
    workspace.monitor.note(
        f"The start tree's paths are about {sums[0] / sums[1]:.3g} times these distances, so the "
        "new branches are scaled to match"
    )
    return float(sums[0] / sums[1])
