"""The main job: from an input to a tree."""

import sys
from pathlib import Path

from ninja_py.formats.newick import format_tree
from ninja_py.pipeline.from_alignment import AlignmentInput
from ninja_py.pipeline.inputs import examine_input
from ninja_py.pipeline.job import Job
from ninja_py.pipeline.joining import join_leaves
from ninja_py.pipeline.leaves import Input
from ninja_py.pipeline.plan import make_plan
from ninja_py.storage.durable import atomic_write
from ninja_py.trees.join_table import JoinTable
from ninja_py.trees.tree import Tree


def plan_tree(job: Job) -> Input:
    source = examine_input(job)
    job.plan = make_plan(job, source.demand)
    return source


def build_tree(job: Job, source: Input) -> Tree:
    if job.plan.is_resumable:
        job.make_resumable()
    leaves = source.load(job.plan)
    table = join_leaves(job, job.plan, leaves, source.name)
    source.finish()
    return _shaped(job, source, table, leaves.names)


def write_text(text: str, output: Path | None) -> None:
    if output is None:
        sys.stdout.buffer.write(text.encode())
        sys.stdout.buffer.flush()
        return
    with atomic_write(output) as file:
        file.write(text.encode())


def write_tree(job: Job, tree: Tree) -> None:
    with job.monitor.phase("writing", silent=True):
        write_text(format_tree(tree), job.output)


def _shaped(job: Job, source: Input, table: JoinTable, names: list[str]) -> Tree:
    if job.options.negative == "shift":
        table = table.with_negatives_shifted()
    if job.options.collapse_identical:
        assert isinstance(source, AlignmentInput)
        table, names = table.with_copies(source.alignment.sequence_of), source.names
    return table.unrooted(names)
