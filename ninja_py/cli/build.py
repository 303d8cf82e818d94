"""The commands that do a job: `tree`, `dist` and `resume`; and `status`."""

from dataclasses import replace
from pathlib import Path
from typing import Annotated

from ninja_py.cli import parameters as takes
from ninja_py.cli.display import format_duration
from ninja_py.cli.parameters import Given, job, make_request, output_option
from ninja_py.jobs.outputs.terminal import printable
from ninja_py.jobs.request import Request
from ninja_py.monitor import Monitor
from ninja_py.options import Scope
from ninja_py.sizes import format_size

TreeOutput = Annotated[
    Path | None,
    output_option("TREE", "Newick, or NEXUS for .nex; .gz compresses. Default: standard output."),
]
MatrixOutput = Annotated[
    Path,
    output_option(
        "OUT", "The matrix: .zarr, .h5, .npy, .phy, .tsv or .csv; .gz compresses a file."
    ),
]


@job(Scope.TREE)
def tree(
    monitor: Monitor, given: Given, sources: takes.Sources, output: TreeOutput = None,
    workdir: takes.WorkdirOption = None, report: takes.Report = None, dry_run: takes.DryRun = False,
    restart: takes.Restart = False,
) -> None:  # fmt: skip
    """Build a tree from an alignment, allele profiles, genotypes or a distance matrix."""
    request = make_request(
        "tree", sources, output, given, workdir=workdir, report=report, restart=restart
    )
    _run(request, monitor, dry_run)


@job(Scope.DISTANCES)
def dist(
    monitor: Monitor, given: Given, sources: takes.Sources, output: MatrixOutput,
    workdir: takes.WorkdirOption = None, report: takes.Report = None, dry_run: takes.DryRun = False,
    restart: takes.Restart = False,
) -> None:  # fmt: skip
    """Compute a distance matrix, or convert one."""
    request = make_request(
        "dist", sources, output, given, workdir=workdir, report=report, restart=restart
    )
    _run(request, monitor, dry_run)


@job(Scope.ANY_JOB)
def resume(
    monitor: Monitor, given: Given, workdir: takes.WorkdirArgument, report: takes.Report = None,
    restart: takes.Restart = False,
) -> None:  # fmt: skip
    """Go on with a job that was stopped or killed."""
    from ninja_py.jobs.workdir.directory import recorded_request

    _run(replace(recorded_request(workdir, given), report=report, restart=restart), monitor)


def status(workdir: takes.WorkdirArgument) -> None:
    """Show how far a job has come, whether or not it is running."""
    from ninja_py.cli.status import status_lines

    print(printable("\n".join(status_lines(workdir))))


def _run(request: Request, monitor: Monitor, dry_run: bool = False) -> None:
    from ninja_py.pipeline.dist import describe_dist_job, run_dist
    from ninja_py.pipeline.report import report, reporting
    from ninja_py.pipeline.tree import describe_tree_job, run_tree
    from ninja_py.pipeline.warm_up import warming_up

    if dry_run:
        describe = describe_tree_job if request.command == "tree" else describe_dist_job
        print(printable(describe(request, monitor)))
        return
    with reporting(request, monitor):
        if request.command == "tree":
            with warming_up(request.options):
                run_tree(request, monitor)
        else:
            run_dist(request, monitor)
    figures = report(request, monitor)
    took, peak = format_duration(figures["total_seconds"]), format_size(figures["peak_memory"])
    done = f"Wrote {request.output}" if request.output else "Done"
    monitor.note(f"{done} in {took}, with {peak} of memory")
