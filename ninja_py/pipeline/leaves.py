"""The leaf rows of a job, whichever kind of input they come from."""

import functools
from abc import ABC, abstractmethod
from collections.abc import Callable
from dataclasses import dataclass

from ninja_py.jobs import limits
from ninja_py.jobs.workdir import JOINS, LEAVES
from ninja_py.pipeline.job import Job
from ninja_py.pipeline.method_table import method_of
from ninja_py.pipeline.plan import Demand, Plan
from ninja_py.storage.file_rows import FileRows
from ninja_py.storage.inspection import Inspection, inspect
from ninja_py.storage.rows import RowSource
from ninja_py.storage.state_file import StateReader, damaged


@dataclass
class Leaves:
    names: list[str]
    rows: RowSource
    # Tells this input from any other.
    digest: str
    # Makes stored rows durable. That waits for the first checkpoint: a quick job needs none.
    commit: Callable[[], None] = lambda: None

    def __post_init__(self) -> None:
        # Once is enough.
        self.commit = functools.cache(self.commit)


class Input(ABC):
    """An input that has been looked at for long enough to plan."""

    name: str
    demand: Demand

    @abstractmethod
    def load(self, plan: Plan) -> Leaves:
        """Do the heavy work: read or compute the rows, unless they are made on demand."""

    def load_uninspected(self, plan: Plan) -> Leaves | None:
        """Leaves with `InspectedRows` and no digest yet, if this input can be had so."""
        return None

    def finish(self) -> None:  # noqa: B027
        """Say whatever is known only after every row has been used."""


def mind_the_page_cache(rows: RowSource) -> None:
    if isinstance(rows, FileRows):
        rows.bypass_cache = 4 * rows.n**2 > limits.available_memory()


def open_leaf_store(job: Job, n: int) -> FileRows:
    store = job.open_store(LEAVES, n)
    mind_the_page_cache(store)
    return store


def inspect_rows(job: Job, plan: Plan, rows: RowSource) -> Inspection:
    with job.monitor.phase("checking the matrix", rows.n):
        return inspect(rows, plan.threads, job.monitor.advance)


def verify_leaf_store(job: Job, plan: Plan, store: FileRows) -> None:
    """Look for damage in rows that an earlier run stored; nearly any breaks their symmetry."""
    if path := job.saved(JOINS):
        with StateReader(path) as state:
            # From then on each row is checked against its sum whenever it is read.
            checks_each_row = method_of(job.options, store.n).checks_each_row
            if len(state["leaf_sums"]) == store.n and checks_each_row:
                return
    found = inspect_rows(job, plan, store)
    if not (found.is_clean and found.is_symmetric):
        raise damaged(job.store_path(LEAVES)[1], "the stored matrix is no longer symmetric")
