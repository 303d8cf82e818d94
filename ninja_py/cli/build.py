"""The commands that do a job: `tree`, `dist` and `resume`."""

import json
from dataclasses import replace
from pathlib import Path
from typing import TYPE_CHECKING, Annotated, Any

from ninja_py.cli.display import format_duration
from ninja_py.cli.parameters import (
    DryRun,
    Quiet,
    Report,
    Sources,
    TreeOutput,
    WorkdirArgument,
    WorkdirOption,
    option,
    with_options,
)
from ninja_py.cli.running import running
from ninja_py.jobs.terminal import printable
from ninja_py.monitor import Monitor
from ninja_py.options import OUTPUT, Options, Scope, option_names
from ninja_py.sizes import format_size

if TYPE_CHECKING:
    from ninja_py.jobs.request import Request

MatrixOutput = Annotated[
    Path,
    option(
        "--output",
        "-o",
        panel=OUTPUT,
        metavar="OUT",
        help="The matrix: .zarr, .h5, .npy, .phy, .tsv or .csv.",
    ),
]


def make_request(
    command: str,
    sources: list[str],
    output: Path | None,
    given: dict[str, Any],
    workdir: Path | None = None,
    report: Path | None = None,
) -> "Request":
    from ninja_py.jobs.request import Request

    first, *others = sources
    return Request(
        command,
        first,
        output,
        Options(**given),
        workdir,
        report=report,
        more_sources=(*others,),
        is_command=True,
    )


@with_options(*option_names(Scope.TREE))
def tree(
    sources: Sources, output: TreeOutput = None, workdir: WorkdirOption = None,
    report: Report = None, dry_run: DryRun = False, quiet: Quiet = False, *, given: dict[str, Any],
) -> None:  # fmt: skip
    """Build a tree from an alignment, allele profiles, genotypes or a distance matrix."""
    with running(quiet) as monitor:
        from ninja_py.pipeline.tree import describe_tree_job

        request = make_request("tree", sources, output, given, workdir, report)
        if dry_run:
            print(printable(describe_tree_job(request, monitor)))
        else:
            _run(request, monitor)


@with_options(*option_names(Scope.DISTANCES))
def dist(
    sources: Sources, output: MatrixOutput, workdir: WorkdirOption = None, report: Report = None,
    dry_run: DryRun = False, quiet: Quiet = False, *, given: dict[str, Any],
) -> None:  # fmt: skip
    """Compute a distance matrix, or convert one."""
    with running(quiet) as monitor:
        from ninja_py.pipeline.dist import describe_dist_job

        request = make_request("dist", sources, output, given, workdir, report)
        if dry_run:
            print(printable(describe_dist_job(request, monitor)))
        else:
            _run(request, monitor)


@with_options(*option_names(Scope.ANY_JOB))
def resume(
    workdir: WorkdirArgument, report: Report = None, quiet: Quiet = False, *, given: dict[str, Any]
) -> None:
    """Go on with a job that was stopped or killed."""
    with running(quiet) as monitor:
        from ninja_py.jobs.request import recorded_request

        _run(replace(recorded_request(workdir, given), report=report), monitor)


def _run(request: "Request", monitor: Monitor) -> None:
    from ninja_py.jobs.output import write_text
    from ninja_py.pipeline.dist import run_dist
    from ninja_py.pipeline.report import report
    from ninja_py.pipeline.tree import run_tree
    from ninja_py.pipeline.warm_up import warming_up

    if request.command == "tree":
        with warming_up(request.options):
            run_tree(request, monitor)
    else:
        run_dist(request, monitor)
    figures = report(request, monitor)
    if request.report:
        write_text(json.dumps(figures, indent=2) + "\n", request.report)
    took, peak = format_duration(figures["total_seconds"]), format_size(figures["peak_memory"])
    done = f"Wrote {request.output}" if request.output else "Done"
    monitor.note(f"{done} in {took}, with {peak} of memory")
