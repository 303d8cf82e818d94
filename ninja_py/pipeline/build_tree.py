"""The main job: from an input to a tree."""

from collections.abc import Iterator
from contextlib import nullcontext, suppress
from dataclasses import dataclass
from pathlib import Path
from typing import BinaryIO

from ninja_py.errors import InputError, input_changed
from ninja_py.formats.newick import format_tree
from ninja_py.jobs.workdir import JOINS, TREE
from ninja_py.pipeline import bootstrap
from ninja_py.pipeline.from_alignment import AlignmentInput
from ninja_py.pipeline.inputs import examine_input
from ninja_py.pipeline.job import Job
from ninja_py.pipeline.leaves import Input, Leaves
from ninja_py.pipeline.main_tree import Joined, finished_tree, join_and_refine, save_tree
from ninja_py.pipeline.method_table import method_of
from ninja_py.pipeline.output import check_output, write_text
from ninja_py.pipeline.plan import make_plan
from ninja_py.storage.durable import atomic_write
from ninja_py.storage.inspection import Unfit
from ninja_py.trees.join_table import JoinTable
from ninja_py.trees.rooting import rooted_at_midpoint, rooted_at_taxon
from ninja_py.trees.tree import Tree


@dataclass(frozen=True)
class Built:
    tree: Tree
    table: JoinTable


def plan_tree(job: Job) -> Input:
    if job.options.keep_replicates:
        check_output(Path(job.options.keep_replicates), job.source, job.output)
    source = examine_input(job)
    if isinstance(source, AlignmentInput):
        _check_root(job, source.name, source.names)
    job.plan = make_plan(job, source.demand)
    return source


def build_tree(job: Job, source: Input) -> Built:
    job.begin()
    joined = main_tree(job, source)
    if job.options.bootstrap:
        assert isinstance(source, AlignmentInput)
        save_tree(job, joined)
        bootstrap.run_replicates(job, source, range(job.options.bootstrap))
    return assemble(job, source, joined)


def main_tree(job: Job, source: Input) -> Joined:
    if isinstance(source, AlignmentInput) and (joined := finished_tree(job)):
        if joined.digest != source.digest:
            raise input_changed(source.name)
        return joined

    def join(leaves: Leaves) -> Joined:
        if not isinstance(source, AlignmentInput):
            _check_root(job, source.name, leaves.names)
        joined = join_and_refine(job, job.plan, leaves, source.name)
        source.finish()
        return joined

    is_fresh = not (job.saved(JOINS) or job.saved(TREE))
    starts_with_row_sums = is_fresh and method_of(job.options, source.demand.taxa).joins_rows
    if starts_with_row_sums and (leaves := source.load_uninspected(job.plan)):
        with suppress(Unfit):
            return join(leaves)
    return join(source.load(job.plan))


def assemble(job: Job, source: Input | None, joined: Joined) -> Built:
    """Apply the options that shape the output. Only copies and supports need the `source`."""
    options = job.options
    names = source.names if isinstance(source, AlignmentInput) else joined.names

    def shaped(table: JoinTable) -> JoinTable:
        if options.negative == "shift":
            table = table.with_negatives_shifted()
        if options.collapse_identical:
            assert isinstance(source, AlignmentInput)
            table = table.with_copies(source.alignment.sequence_of)
        return table

    def replicates(kept: BinaryIO | None) -> Iterator[Tree]:
        assert isinstance(source, AlignmentInput)
        for table in bootstrap.replicate_tables(job, source):
            replicate = shaped(table).unrooted(names)
            if kept:
                kept.write(format_tree(replicate).encode())
            yield replicate

    table = shaped(joined.table)
    tree = table.unrooted(names)
    if options.bootstrap:
        path = options.keep_replicates
        with (
            job.monitor.phase("supports"),
            atomic_write(Path(path)) if path else nullcontext() as kept,
        ):
            tree = bootstrap.with_supports(tree, replicates(kept))
    if options.root == "midpoint":
        tree = rooted_at_midpoint(tree)
    elif options.root != "none":
        _check_root(job, "the tree", names)
        tree = rooted_at_taxon(tree, options.root)
    return Built(tree, table)


def write_tree(job: Job, built: Built) -> None:
    with job.monitor.phase("writing", silent=True):
        write_text(format_tree(built.tree), job.output)


def _check_root(job: Job, source: str, names: list[str]) -> None:
    if job.options.root not in ("none", "midpoint") and job.options.root not in names:
        raise InputError(
            f"{source}: no taxon is named {job.options.root!r}; "
            "give --root a whole name, or midpoint"
        )
