"""The other job: from an input to a distance matrix in some format."""

import functools
from collections.abc import Callable
from dataclasses import dataclass, replace
from pathlib import Path

from ninja_py.arrays import Array
from ninja_py.errors import OptionError, ResourceError
from ninja_py.formats.matrices.arrays import npy
from ninja_py.formats.matrices.text import text_output
from ninja_py.formats.names import format_ending, looks_like_formula, uncompressed
from ninja_py.inputs.base import Input, Leaves
from ninja_py.inputs.opening import read_input
from ninja_py.jobs.lifecycle import restartable, workspace_for
from ninja_py.jobs.machine.budget import Budget, budget_for
from ninja_py.jobs.outputs.writing import opened_output
from ninja_py.jobs.request import Request
from ninja_py.jobs.workspace import Workspace
from ninja_py.matrices.passes import in_memory, sweep
from ninja_py.monitor import Monitor
from ninja_py.pipeline.planner import Plan
from ninja_py.pipeline.planning import begin, describe, load_leaves, plan_job
from ninja_py.pipeline.publish_store import publish_store
from ninja_py.sizes import RUNTIME_BYTES, format_size
from ninja_py.storage.backends import STORE_KINDS


@dataclass(frozen=True)
class FileFormat:
    encoding: Callable[[list[str]], text_output.Encoding]
    # None for a table, which carries any name.
    check_names: Callable[[list[str]], None] | None
    least_bytes_each: int


_FILES = {
    ".npy": FileFormat(text_output.as_npy, text_output.check_label_names, 4),
    ".phy": FileFormat(text_output.as_phylip, text_output.check_phylip_names, 2),
    ".tsv": FileFormat(functools.partial(text_output.as_table, separator="\t"), None, 2),
    ".csv": FileFormat(functools.partial(text_output.as_table, separator=","), None, 2),
}


@restartable
def run_dist(
    request: Request, monitor: Monitor, file_format: FileFormat | None = None
) -> list[str]:
    """Write the matrix, in the format that the output's ending chooses unless one is given.

    Returns the names.
    """
    if file_format is None:
        request, file_format = _choose_format(request)
    budget = budget_for(request.options, monitor)
    beside = _written_beside(request.output, file_format)
    with workspace_for(request, monitor, also_written=beside) as workspace:
        source = read_input(request, budget, workspace)

        plan = _plan(request, source, file_format, budget, workspace)
        monitor.note(describe(plan, workspace))
        begin(request, plan, workspace)

        leaves, plan = load_leaves(source, request, plan, workspace)

        if file_format:
            _write_file(leaves, request.output, file_format, plan.threads, monitor)
        else:
            assert request.output is not None
            leaves.capped.finish(leaves.rows, plan.threads, monitor.stop_if_requested)
            publish_store(leaves, request.output, workspace)
    return leaves.names


def describe_dist_job(request: Request, monitor: Monitor) -> str:
    """The plan, for --dry-run. Nothing is written."""
    request, file_format = _choose_format(request)
    budget = budget_for(request.options, monitor)
    beside = _written_beside(request.output, file_format)
    with workspace_for(request, monitor, dry_run=True, also_written=beside) as workspace:
        source = read_input(request, budget, workspace)
        return describe(_plan(request, source, file_format, budget, workspace), workspace)


@restartable
def matrix_in_memory(request: Request, monitor: Monitor) -> tuple[list[str], Array]:
    """The names, and the whole matrix."""
    budget = budget_for(request.options, monitor)
    with workspace_for(request, monitor) as workspace:
        source = read_input(request, budget, workspace)
        n = source.size.taxa
        if 4 * n * n + RUNTIME_BYTES > budget.memory:
            raise ResourceError(
                f"the matrix of {n:,} taxa takes {format_size(4 * n * n)}, but the job may use "
                f"{format_size(budget.memory)} in all; give an output file, or more memory"
            )
        plan = plan_job(request, source, budget, workspace)
        begin(request, plan, workspace)
        leaves, plan = load_leaves(source, request, plan, workspace)
        with monitor.phase("distances", n):
            whole = in_memory(leaves.rows, plan.threads, monitor.advance)
        leaves.capped.count(0, whole)
    return leaves.names, whole


def _choose_format(request: Request) -> tuple[Request, FileFormat | None]:
    """A store has no file format: it is made in the work directory, so that it can be resumed."""
    output = request.output
    assert output is not None
    suffix = format_ending(output)
    if output.suffix.lower() not in STORE_KINDS and suffix not in _FILES:
        raise OptionError(
            f"{output}: the ending chooses the format; use one of {', '.join(STORE_KINDS)}, or of "
            f"{', '.join(_FILES)}, which .gz may follow"
        )
    options = replace(request.options, store=STORE_KINDS.get(suffix))
    return replace(request, options=options), _FILES.get(suffix)


def _written_beside(output: Path | None, file_format: FileFormat | None) -> list[Path]:
    """The file of names, for a format that cannot hold them."""
    return [npy.labels_path(output)] if output and file_format is _FILES[".npy"] else []


def warn_of_formulas(names: list[str], monitor: Monitor) -> None:
    """Say that a table will have an apostrophe before some names."""
    if guarded := list(filter(looks_like_formula, names)):
        monitor.warn(
            f"{len(guarded):,} names, such as {guarded[0]!r}, begin like a formula; each is "
            "written after an apostrophe, so that a spreadsheet shows it as text"
        )


def _plan(
    request: Request,
    source: Input,
    file_format: FileFormat | None,
    budget: Budget,
    workspace: Workspace,
) -> Plan:
    output_bytes = file_format.least_bytes_each * source.size.taxa**2 if file_format else 0
    if request.output and uncompressed(request.output) != request.output:
        # Nothing tells how small it will be.
        output_bytes = 0
    return plan_job(request, source, budget, workspace, output_bytes=output_bytes)


def _write_file(
    leaves: Leaves, output: Path | None, file_format: FileFormat, threads: int, monitor: Monitor
) -> None:
    if file_format.check_names:
        file_format.check_names(leaves.names)
    else:
        warn_of_formulas(leaves.names, monitor)
    with monitor.phase("writing", leaves.rows.n), opened_output(output) as file:
        header, encode = file_format.encoding(leaves.names)
        file.write(header)
        for first, rows, encoded in sweep(leaves.rows, encode, threads):
            file.writelines(encoded)
            leaves.capped.count(first, rows)
            monitor.advance(first + len(rows))
        for path in _written_beside(output, file_format):
            with opened_output(path) as labels:
                labels.writelines(f"{name}\n".encode() for name in leaves.names)
