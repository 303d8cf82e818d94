"""Improving a joined tree, with progress and checkpoints."""

from ninja_py.inputs.base import Leaves
from ninja_py.jobs.workdir import TREE
from ninja_py.jobs.workspace import Workspace
from ninja_py.methods.refinement.refiner import Refiner, Settings
from ninja_py.pipeline.joining import join_leaves
from ninja_py.pipeline.planner import Plan
from ninja_py.pipeline.saved_tree import Joined, read_tree_state, save_tree
from ninja_py.registry.entries import load
from ninja_py.registry.refining import REFINEMENTS
from ninja_py.storage.state_file import StateReader


def join_and_refine(leaves: Leaves, plan: Plan, workspace: Workspace) -> Joined:
    monitor = workspace.monitor
    if path := workspace.saved(TREE):
        with StateReader(path) as state:
            state.check_input(leaves.digest, leaves.source)
            table = read_tree_state(state).table
            if state.facts["is_final"]:
                return Joined(table, leaves.names, leaves.digest)
            refiner = Refiner(table, leaves.rows, _settings(plan))
            refiner.restore(state)
    else:
        table = join_leaves(leaves, plan, workspace)
        if not plan.task.options.refine or table.leaves < 4:
            return Joined(table, leaves.names, leaves.digest)
        refiner = Refiner(table, leaves.rows, _settings(plan))
    while not refiner.is_done:
        if workspace.is_resumable:
            leaves.commit()
            save_tree(Joined(refiner.table, leaves.names, leaves.digest), workspace, refiner.save)
        with monitor.phase("refining", leaves.rows.n):
            refiner.step(monitor.advance)
    rounds = refiner.rounds
    monitor.counts.update(refining_passes=rounds.done, interchanges=rounds.interchanges)
    return Joined(refiner.table, leaves.names, leaves.digest)


def _settings(plan: Plan) -> Settings:
    options = plan.task.options
    assert options.refine is not None
    return Settings(
        load(REFINEMENTS[options.refine]),
        plan.threads,
        plan.placement.spare_bytes,
        start_has_balanced_length=options.method == "nj" and options.start_tree is None,
    )
