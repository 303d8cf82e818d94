"""The main tree in the work directory, where it waits while other work goes on."""

from collections.abc import Callable
from dataclasses import dataclass

from ninja_py.jobs.workdir.directory import GROWING, JOINED_STORES, JOINS, PLACING, TREE
from ninja_py.jobs.workspace import Workspace
from ninja_py.monitor import Monitor
from ninja_py.storage.state_file import StateReader, StateWriter
from ninja_py.trees.join_table import JoinTable


@dataclass(frozen=True)
class Joined:
    """A join table, the names of its leaves, and the digest of the input that it is of."""

    table: JoinTable
    names: list[str]
    digest: str
    # That of the user's tree that it was refined from, if any.
    start_digest: str | None = None


def save_tree(
    joined: Joined,
    workspace: Workspace,
    save_refinement: Callable[[StateWriter], None] | None = None,
) -> None:
    """The tree is final unless it has a refinement to save. The joins' own state then goes."""
    with StateWriter(workspace.workdir / TREE) as state:
        state.facts.update(
            digest=joined.digest,
            start_digest=joined.start_digest,
            names=joined.names,
            is_final=save_refinement is None,
            warnings=workspace.monitor.warnings,
        )
        state.add("children", joined.table.children)
        state.add("lengths", joined.table.lengths)
        if save_refinement:
            save_refinement(state)
    workspace.workdir.delete(JOINS, GROWING, PLACING, *JOINED_STORES)


def finished_tree(workspace: Workspace) -> Joined | None:
    """The saved tree, if it is final."""
    with workspace.reading(TREE) as state:
        is_final = state and state.facts["is_final"]
        return read_tree_state(state, workspace.monitor) if state and is_final else None


def read_tree_state(state: StateReader, monitor: Monitor) -> Joined:
    """Whatever was said against the tree then is said again."""
    table, facts = JoinTable(state["children"], state["lengths"]), state.facts
    for warning in facts["warnings"]:
        monitor.warn(warning)
    return Joined(table, facts["names"], facts["digest"], facts["start_digest"])
