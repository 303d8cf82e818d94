"""Running the join loop over a job's leaf rows, with progress and checkpoints."""

import math
from collections.abc import Callable, Generator, Iterator
from contextlib import closing, contextmanager

import numpy as np

from ninja_py.errors import InputError
from ninja_py.inputs.base import Leaves
from ninja_py.jobs.machine import limits
from ninja_py.jobs.workdir.checkpoints import Checkpoints
from ninja_py.jobs.workdir.directory import JOINS
from ninja_py.jobs.workspace import Workspace
from ninja_py.matrices.inspection import Inspector, are_clean
from ninja_py.matrices.passes import in_memory
from ninja_py.matrices.scale import MOST_SAMPLE_ROWS, scale_of, spread_rows
from ninja_py.matrices.source import rows_of
from ninja_py.nj.audit import Audit, doubts_about
from ninja_py.nj.clusters import Clusters
from ninja_py.nj.joiner import Joiner
from ninja_py.nj.rows.layout import LayoutSettings
from ninja_py.nj.rows.live_rows import LiveRows
from ninja_py.nj.search.base import SearchSettings
from ninja_py.pipeline.method_needs import builder_of, layout_of, rule_of, search_of
from ninja_py.pipeline.planner import Plan
from ninja_py.storage.file_rows import FileRows
from ninja_py.storage.state_file import StateWriter
from ninja_py.trees.join_table import JoinTable

# Joins get quicker as rows get narrower. Fitted to 100,000 and to 500,000 simulated taxa.
_EASING_OF_JOINS = 1.3
# Past this, float32's rounding can decide between joins; see "The scale" in how-it-works.md.
_MOST_TIMES_TYPICAL = 1e8


def join_leaves(leaves: Leaves, plan: Plan, workspace: Workspace) -> JoinTable:
    """The chosen method's tree, from the last checkpoint on if there is one."""
    monitor, n = workspace.monitor, leaves.rows.n
    if builder := builder_of(plan.task.options):
        with monitor.phase("distances", n):
            whole = in_memory(leaves.rows, plan.threads, monitor.advance)
        leaves.capped.count(0, whole)
        with monitor.phase("joining", n):
            return builder.build(whole, monitor.advance)
    with _new_joiner(leaves, plan, workspace) as joiner:
        with workspace.reading(JOINS) as state:
            if state:
                state.check_input(leaves.digest, leaves.source)
                joiner.restore(state)
                monitor.counts["joins_resumed"] = joiner.clusters.joins
        return _run(joiner, leaves, plan, workspace)


def join_while_inspecting(leaves: Leaves, plan: Plan, workspace: Workspace) -> JoinTable | None:
    """For rows that are yet to be vetted: the pass for their sums inspects them too.

    None if they do not pass. Until they do there is no digest, and so nothing is saved.
    """
    rows, monitor = leaves.rows, workspace.monitor
    sample = spread_rows(rows.n, MOST_SAMPLE_ROWS)
    if not leaves.vet or not all(are_clean(rows_of(rows, [i])) for i in sample):
        return None
    inspector = Inspector(rows.n)
    with _new_joiner(leaves, plan, workspace) as joiner:
        with (
            monitor.phase("row sums", rows.n),
            closing(joiner.sum_by_rows(inspector.look)) as steps,
        ):
            for step in steps:
                monitor.advance(step)
        leaves.digest = leaves.vet(inspector.result())
        return _run(joiner, leaves, plan, workspace) if leaves.digest else None


@contextmanager
def _new_joiner(leaves: Leaves, plan: Plan, workspace: Workspace) -> Iterator[Joiner]:
    options, rows, n = plan.task.options, leaves.rows, leaves.rows.n
    layout, admit = layout_of(options), None if options.admit == "all" else options.admit

    def open_store(side: int) -> FileRows:
        store = workspace.open_store(layout.store_name, side)
        store.bypass_cache = _would_crowd_the_page_cache(plan)
        return store

    with workspace.monitor.phase("row sums", silent=True):
        rule = rule_of(options).for_leaves(np.ones(n) if leaves.copies is None else leaves.copies)
        clusters = Clusters(n, rule, scale_limit=scale_of(rows, largest=math.inf))
        settings = LayoutSettings(
            open_store, plan.buffer_bytes, plan.threads, plan.disk, plan.task.tuning
        )
        live_rows = LiveRows(layout(clusters, rows, settings), plan.cached_rows, plan.threads)
        search = search_of(options)(
            live_rows,
            SearchSettings(
                admit, plan.heap_bytes, workspace.scratch, plan.threads, plan.heap_run_bytes
            ),
        )
        joiner = Joiner(live_rows, search, plan.threads, leaves.capped)
    with closing(live_rows), closing(search):
        yield joiner


def _would_crowd_the_page_cache(plan: Plan) -> bool:
    """Most joined rows would then be gone from it when they are wanted, and it costs time."""
    is_written_by_rows = not plan.task.method.own_store_bytes
    return is_written_by_rows and 2 * plan.expected_disk > limits.available_memory()


def _checkpoints(joiner: Joiner, leaves: Leaves, workspace: Workspace) -> Checkpoints:
    def save(state: StateWriter) -> Callable[[StateWriter], None]:
        progress = joiner.share_summed + joiner.clusters.joins
        state.facts.update(digest=leaves.digest, progress=progress)
        write_rows = joiner.save(state)

        def finish(state: StateWriter) -> None:
            leaves.commit()
            write_rows(state)

        return finish

    return workspace.checkpoints(JOINS, save, joiner.live_rows.layout.end_checkpoint)


def _run(joiner: Joiner, leaves: Leaves, plan: Plan, workspace: Workspace) -> JoinTable:
    n, audited, monitor = leaves.rows.n, plan.task.options.audit, workspace.monitor
    audit = Audit(joiner.live_rows, audited, plan.threads, monitor) if audited else None

    def follow(steps: Generator[int, None, None]) -> None:
        with closing(steps):
            for step in steps:
                monitor.update(step)
                checkpoints.consider()

    with _checkpoints(joiner, leaves, workspace) as checkpoints:
        with monitor.phase("row sums", n, joiner.share_summed):
            follow(joiner.sum_rows())
        if doubt := doubts_about(joiner.live_rows, _MOST_TIMES_TYPICAL):
            if not workspace.workdir.has_older_defaults:
                raise InputError(f"{leaves.source}: {doubt}")
            monitor.warn(f"{leaves.source}: {doubt}")
        with monitor.phase("row sums", n):
            follow(joiner.search.prepare())
        with monitor.phase("joining", n - 1, joiner.clusters.joins, easing=_EASING_OF_JOINS):
            follow(joiner.join_all(audit))
    monitor.counts.update({**joiner.search.counts(), **joiner.live_rows.counts()})
    return joiner.clusters.table()
