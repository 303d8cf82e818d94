"""The commands that do a job: `tree`, `dist` and `resume`."""

import json
from contextlib import nullcontext
from pathlib import Path
from typing import Annotated, Any

from ninja_py.cli import parameters
from ninja_py.cli.display import format_duration, printable
from ninja_py.cli.parameters import (
    DryRun,
    Quiet,
    Report,
    Source,
    TreeOutput,
    WorkdirArgument,
    WorkdirOption,
    option,
    with_options,
)
from ninja_py.cli.running import running
from ninja_py.monitor import Monitor
from ninja_py.pipeline.options import Options
from ninja_py.sizes import format_size

MatrixOutput = Annotated[
    Path,
    option(
        "--output",
        "-o",
        panel=parameters.OUTPUT,
        metavar="OUT",
        help="The matrix: .zarr, .h5, .npy, .phy, .tsv or .csv.",
    ),
]
_MATRIX_OPTIONS = (
    "model",
    "alphabet",
    *parameters.READING_OPTIONS,
    "memory",
    "threads",
    "checkpoint_every",
)


@with_options(*parameters.ALL_OPTIONS)
def tree(
    source: Source, output: TreeOutput = None, workdir: WorkdirOption = None,
    report: Report = None, dry_run: DryRun = False, quiet: Quiet = False, *, given: dict[str, Any],
) -> None:  # fmt: skip
    """Build a tree from an alignment or a distance matrix."""
    with running(quiet) as monitor:
        _run("tree", source, output, Options(**given), monitor, workdir, report, dry_run)


@with_options(*_MATRIX_OPTIONS)
def dist(
    source: Source,
    output: MatrixOutput,
    workdir: WorkdirOption = None, report: Report = None, dry_run: DryRun = False,
    quiet: Quiet = False, *, given: dict[str, Any],
) -> None:  # fmt: skip
    """Compute a distance matrix, or convert one."""
    with running(quiet) as monitor:
        from ninja_py.pipeline.write_matrix import options_for

        options = options_for(output, Options(**given))
        _run("dist", source, output, options, monitor, workdir, report, dry_run)


@with_options("memory", "threads", "checkpoint_every")
def resume(
    workdir: WorkdirArgument, report: Report = None, quiet: Quiet = False, *, given: dict[str, Any]
) -> None:
    """Go on with a job that was stopped or killed."""
    with running(quiet) as monitor:
        from ninja_py.pipeline.job import recorded_job

        command, source, output, options = recorded_job(workdir, given)
        _run(command, source, output, options, monitor, workdir, report)


def _run(
    command: str, source: str, output: Path | None, options: Options, monitor: Monitor,
    workdir: Path | None, report_path: Path | None, dry_run: bool = False,
) -> None:  # fmt: skip
    from ninja_py.pipeline import build_tree, write_matrix
    from ninja_py.pipeline.job import Job
    from ninja_py.pipeline.output import check_output, write_text
    from ninja_py.pipeline.report import report
    from ninja_py.pipeline.warm_up import warming_up

    if report_path:
        check_output(report_path, source, output)
    job = Job(command, source, output, options, monitor, workdir, dry_run)
    with warming_up(job) if command == "tree" and not dry_run else nullcontext(), job:
        examined = (build_tree.plan_tree if command == "tree" else write_matrix.plan_matrix)(job)
        if dry_run:
            print(printable("\n".join(job.plan.describe(job))))
            return
        monitor.note("\n".join(job.plan.describe(job)))
        if command == "tree":
            build_tree.write_tree(job, build_tree.build_tree(job, examined))
        else:
            write_matrix.write_matrix(job, examined)
    figures = report(job)
    if report_path:
        write_text(json.dumps(figures, indent=2) + "\n", report_path)
    took, peak = format_duration(figures["total_seconds"]), format_size(figures["peak_memory"])
    monitor.note(f"{f'Wrote {output}' if output else 'Done'} in {took}, with {peak} of memory")
