"""The commands that spread a job over a cluster: `plan`, `part`, `finish` and `submit`."""

from pathlib import Path
from typing import Annotated, Any

import typer

from ninja_py.cli.build import make_request
from ninja_py.cli.parameters import (
    Quiet,
    Sources,
    WorkdirArgument,
    WorkdirOption,
    option,
    with_options,
)
from ninja_py.cli.running import running
from ninja_py.jobs.terminal import printable
from ninja_py.options import OUTPUT, RESOURCES, Scope, option_names

_SLURM = "Slurm"
TreeFile = Annotated[
    Path, option("--output", "-o", panel=OUTPUT, metavar="TREE", help="The Newick file.")
]
# Slurm's array indices stop at 1000 unless a site says otherwise.
PartCount = Annotated[
    int | None,
    option(
        panel=RESOURCES,
        metavar="N",
        min=1,
        max=1000,
        help="Parts for the distances, and for the replicates. Default: by the work.",
    ),
]


def _for_slurm(metavar: str, help: str) -> Any:
    return option(panel=_SLURM, metavar=metavar, help=help)


@with_options(*option_names(Scope.TREE))
def plan(
    sources: Sources, output: TreeFile, workdir: WorkdirOption = None, parts: PartCount = None,
    quiet: Quiet = False, *, given: dict[str, Any],
) -> None:  # fmt: skip
    """Cut a job into parts for any scheduler, and list them."""
    with running(quiet) as monitor:
        from ninja_py.scheduling.parts import run_plan

        planned = run_plan(make_request("tree", sources, output, given, workdir), parts, monitor)
        print("".join(f"{each.number}\t{each.stage}\n" for each in planned.all), end="")


@with_options(*option_names(Scope.ANY_JOB))
def part(
    workdir: WorkdirArgument,
    number: Annotated[int, typer.Argument(metavar="J", help="The part's number, from 1.")],
    quiet: Quiet = False, *, given: dict[str, Any],
) -> None:  # fmt: skip
    """Do one part of a planned job."""
    with running(quiet) as monitor:
        from ninja_py.jobs.request import recorded_request
        from ninja_py.scheduling.parts import run_part

        run_part(recorded_request(workdir, given), number, monitor)


def finish(workdir: WorkdirArgument, quiet: Quiet = False) -> None:
    """Write the tree of a planned job whose parts are all done."""
    with running(quiet) as monitor:
        from ninja_py.jobs.request import recorded_request
        from ninja_py.scheduling.parts import run_finish

        run_finish(recorded_request(workdir, {}), monitor)


@with_options(*option_names(Scope.TREE))
def submit(
    sources: Sources, output: TreeFile, workdir: WorkdirOption = None, parts: PartCount = None,
    partition: Annotated[str | None, _for_slurm("NAME", "The partition.")] = None,
    account: Annotated[str | None, _for_slurm("NAME", "The account to charge.")] = None,
    time: Annotated[str | None, _for_slurm("LIMIT", "For each job, which requeues itself.")] = None,
    sbatch: Annotated[
        list[str] | None, _for_slurm("OPTION", "Any other option, as in --sbatch=--qos=long.")
    ] = None,
    dry_run: Annotated[
        bool, option("--dry-run", panel=_SLURM, help="Write the scripts, but submit nothing.")
    ] = False,
    quiet: Quiet = False, *, given: dict[str, Any],
) -> None:  # fmt: skip
    """Build a tree through Slurm. Given again, it sends only what is left."""
    with running(quiet) as monitor:
        from ninja_py.scheduling.site import Site
        from ninja_py.scheduling.submission import run_submit

        site = Site(partition, account, time, tuple(sbatch or ()))
        request = make_request("tree", sources, output, given, workdir)
        print(printable("\n".join(run_submit(request, parts, site, dry_run, monitor))))


def slurm_task(workdir: WorkdirArgument, stage: str) -> None:
    """What a submitted batch script runs."""
    with running(quiet=False) as monitor:
        from ninja_py.scheduling.batch_job import run_batch_job

        run_batch_job(workdir, stage, monitor)
