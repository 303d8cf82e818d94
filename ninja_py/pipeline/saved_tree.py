"""The main tree in the work directory, where it waits while other work goes on."""

from collections.abc import Callable
from dataclasses import dataclass
from typing import Any

from ninja_py.arrays import Array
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
    # Up to 1, and 0 for none, in the places of the table's lengths.
    supports: Array | None = None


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
            **what_was_said(workspace.monitor),
        )
        state.add("children", joined.table.children)
        state.add("lengths", joined.table.lengths)
        if joined.supports is not None:
            state.add("supports", joined.supports)
        if save_refinement:
            save_refinement(state)
    workspace.workdir.delete(JOINS, GROWING, PLACING, *JOINED_STORES)


def finished_tree(workspace: Workspace) -> Joined | None:
    """The saved tree, if it is final."""
    with workspace.reading(TREE) as state:
        is_final = state and state.facts["is_final"]
        return read_tree_state(state, workspace.monitor) if state and is_final else None


def read_tree_state(state: StateReader, monitor: Monitor) -> Joined:
    table, facts = JoinTable(state["children"], state["lengths"]), state.facts
    say_again(state, monitor)
    supports = state["supports"] if "supports" in state else None  # noqa: SIM401
    return Joined(table, facts["names"], facts["digest"], facts["start_digest"], supports)


def what_was_said(monitor: Monitor) -> dict[str, Any]:
    """Facts for a state, about the steps before it, which a job that resumes does not repeat."""
    return {"warnings": list(monitor.warnings), "fit": monitor.findings.get("fit")}


def say_again(state: StateReader, monitor: Monitor) -> None:
    for warning in state.facts["warnings"]:
        monitor.warn(warning)
    if fit := state.facts.get("fit"):
        monitor.findings["fit"] = fit
