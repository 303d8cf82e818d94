"""The tree of the input itself: joined, refined if asked, and kept while other work goes on."""

from dataclasses import dataclass

from ninja_py.jobs.workdir import JOINED_STORES, JOINS, TREE
from ninja_py.methods.bnni import Interchanges
from ninja_py.pipeline.job import Job
from ninja_py.pipeline.joining import join_leaves
from ninja_py.pipeline.leaves import Leaves
from ninja_py.pipeline.plan import Plan
from ninja_py.storage.state_file import StateReader, StateWriter
from ninja_py.trees.join_table import JoinTable


@dataclass(frozen=True)
class Joined:
    """A join table, the names of its leaves, and the digest of the input that it is of."""

    table: JoinTable
    names: list[str]
    digest: str


def join_and_refine(job: Job, plan: Plan, leaves: Leaves, source: str) -> Joined:
    if path := job.saved(TREE):
        with StateReader(path) as state:
            state.check_input(leaves.digest, source)
            table = _read(state).table
            if state.facts["is_final"]:
                return Joined(table, leaves.names, leaves.digest)
            refiner = Interchanges(table, leaves.rows, plan.threads)
            refiner.restore(state)
    else:
        table = join_leaves(job, plan, leaves, source)
        if not job.options.refine:
            return Joined(table, leaves.names, leaves.digest)
        refiner = Interchanges(table, leaves.rows, plan.threads)
    while not refiner.is_done:
        if job.workdir.is_open:
            leaves.commit()
            save_tree(job, Joined(refiner.table, leaves.names, leaves.digest), refiner)
        with job.monitor.phase("refining", leaves.rows.n):
            refiner.step(job.monitor.advance)
    job.monitor.counts.update(refining_passes=refiner.passes, interchanges=refiner.swaps)
    return Joined(refiner.table, leaves.names, leaves.digest)


def save_tree(job: Job, joined: Joined, unfinished: Interchanges | None = None) -> None:
    with StateWriter(job.workdir / TREE) as state:
        state.facts.update(digest=joined.digest, names=joined.names, is_final=not unfinished)
        state.add("children", joined.table.children)
        state.add("lengths", joined.table.lengths)
        if unfinished:
            unfinished.save(state)
    job.workdir.delete(JOINS, *JOINED_STORES)


def finished_tree(job: Job) -> Joined | None:
    if path := job.saved(TREE):
        with StateReader(path) as state:
            return _read(state) if state.facts["is_final"] else None
    return None


def _read(state: StateReader) -> Joined:
    table = JoinTable(state["children"], state["lengths"])
    return Joined(table, state.facts["names"], state.facts["digest"])
