"""From an input to single-linkage clusters."""

from dataclasses import replace

import numpy as np

from ninja_py.arrays import Array
from ninja_py.distances.computed_rows import LowerRows
from ninja_py.errors import InputError, OptionError
from ninja_py.methods.single_linkage import single_linkage
from ninja_py.pipeline.from_alignment import AlignmentInput
from ninja_py.pipeline.inputs import examine_input
from ninja_py.pipeline.job import Job
from ninja_py.pipeline.plan import make_plan
from ninja_py.storage.rows import RowSource


def find_clusters(job: Job, cutoff: float) -> tuple[list[str], Array]:
    """The names, and each one's cluster. Clusters are numbered from 0 by their first member."""
    if not cutoff >= 0:
        raise OptionError("the cutoff needs to be a distance, 0 or more")
    source = examine_input(job)
    rows: RowSource
    if isinstance(source, AlignmentInput):
        job.plan = make_plan(job, replace(source.demand, taxa=source.demand.distinct), joins=False)
        names, row_of = source.names, source.alignment.sequence_of
        rows = LowerRows(source.distinct_rows())
    else:
        job.plan = make_plan(job, source.demand, joins=False)
        job.begin()
        leaves = source.load(job.plan)
        names, rows, row_of = leaves.names, leaves.rows, np.arange(leaves.rows.n)
    with job.monitor.phase("clustering", rows.n**2):
        firsts = single_linkage(
            rows, cutoff, job.plan.threads, lambda i: job.monitor.advance(i * i)
        )
    source.finish()
    return names, np.unique(firsts[row_of], return_inverse=True)[1]


def format_clusters(names: list[str], clusters: Array) -> str:
    if awkward := next((name for name in names if "\t" in name), None):
        raise InputError(
            f"the name {awkward!r} holds a tab, which this table cannot carry; rename it"
        )
    return "".join(
        f"{clusters[i]}\t{names[i]}\n" for i in np.argsort(clusters, kind="stable").tolist()
    )
