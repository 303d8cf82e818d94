"""Running the join loop over a job's leaf rows, with progress and checkpoints."""

from collections.abc import Callable
from contextlib import closing

from ninja_py.inputs.base import Leaves
from ninja_py.jobs.workdir import JOINED, JOINS
from ninja_py.jobs.workspace import Workspace
from ninja_py.methods.stc import shortest_triplet_clustering
from ninja_py.monitor import Monitor
from ninja_py.nj.audit import Audit
from ninja_py.nj.clusters import Clusters
from ninja_py.nj.joiner import Joiner
from ninja_py.nj.rows.joined_rows import JoinedRows
from ninja_py.nj.rows.matrix import Matrix
from ninja_py.nj.search.base import SearchSettings
from ninja_py.pipeline.method_needs import search_of
from ninja_py.pipeline.planner import Plan
from ninja_py.storage.inspection import InspectedRows
from ninja_py.storage.rows import in_memory
from ninja_py.storage.state_file import StateReader, StateWriter
from ninja_py.trees.join_table import JoinTable


def join_leaves(leaves: Leaves, plan: Plan, workspace: Workspace) -> JoinTable:
    options, monitor, n = plan.task.options, workspace.monitor, leaves.rows.n
    kind = search_of(options)
    if kind is None:
        return _cluster_by_triplets(leaves, plan, monitor)
    clusters = Clusters(n, is_bionj=options.method == "bionj")
    joined = JoinedRows(n, lambda: workspace.open_store(JOINED, n))
    matrix = Matrix(clusters, leaves.rows, joined, plan.cached_rows, plan.threads)
    admit = None if options.admit == "all" else options.admit
    with monitor.phase("row sums", silent=True):
        settings = SearchSettings(admit, plan.heap_bytes, workspace.scratch, plan.threads)
        search = kind(matrix, settings)
    joiner = Joiner(matrix, search, plan.threads)

    def save(state: StateWriter) -> Callable[[StateWriter], None]:
        state.facts.update(digest=leaves.digest, progress=joiner.surveyed + clusters.joins)
        write_rows = joiner.save(state)

        def finish(state: StateWriter) -> None:
            leaves.commit()
            write_rows(state)

        return finish

    with (
        closing(matrix),
        closing(search),
        workspace.checkpoints(JOINS, save, joined.end_checkpoint) as checkpoints,
    ):
        if path := workspace.saved(JOINS):
            with StateReader(path) as state:
                state.check_input(leaves.digest, leaves.source)
                joiner.restore(state)
            monitor.counts["joins_resumed"] = clusters.joins
        if isinstance(leaves.rows, InspectedRows):
            # With no digest yet, there is nothing to save under.
            with monitor.phase("row sums", n), closing(joiner.survey()) as steps:
                for step in steps:
                    monitor.advance(step)
            leaves.digest = leaves.rows.digest()
        audit = Audit(matrix, options.audit, plan.threads, monitor) if options.audit else None
        for phase, total, done, steps in (
            ("row sums", n, joiner.surveyed, joiner.survey()),
            ("row sums", n, 0, search.prepare()),
            ("joining", n - 1, clusters.joins, joiner.join_all(audit)),
        ):
            with monitor.phase(phase, total, done), closing(steps):
                for step in steps:
                    monitor.update(step)
                    checkpoints.consider()
    monitor.counts.update(
        search.counts(),
        leaf_row_reads=matrix.leaf_reads,
        leaf_rows_prefetched=matrix.prefetched,
        joined_row_reads=matrix.joined_reads,
        joined_row_writes=joined.written,
    )
    return clusters.table()


def _cluster_by_triplets(leaves: Leaves, plan: Plan, monitor: Monitor) -> JoinTable:
    rows = leaves.rows
    with monitor.phase("distances", rows.n):
        whole = in_memory(rows, plan.threads, monitor.advance)
    with monitor.phase("joining", rows.n):
        return shortest_triplet_clustering(
            whole, plan.task.options.representatives, monitor.advance
        )
