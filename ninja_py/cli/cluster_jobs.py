"""The commands that spread a job over a cluster: `plan`, `part`, `finish` and `submit`."""

from pathlib import Path
from typing import Annotated, Any

import typer

from ninja_py.cli import parameters as takes
from ninja_py.cli.parameters import Given, job, make_request, option, output_option
from ninja_py.jobs.outputs.terminal import printable
from ninja_py.monitor import Monitor
from ninja_py.options import RESOURCES, Scope

_SLURM = "Slurm"
TreeFile = Annotated[Path, output_option("TREE", "The Newick file.")]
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


@job(Scope.TREE)
def plan(
    monitor: Monitor, given: Given, sources: takes.Sources, output: TreeFile,
    workdir: takes.WorkdirOption = None, parts: PartCount = None, restart: takes.Restart = False,
) -> None:  # fmt: skip
    """Cut a job into parts for any scheduler, and list them."""
    from ninja_py.scheduling.parts import run_plan

    request = make_request("tree", sources, output, given, workdir=workdir, restart=restart)
    planned = run_plan(request, monitor, parts)
    print("".join(f"{each.number}\t{each.stage}\n" for each in planned.all), end="")


@job(Scope.ANY_JOB)
def part(
    monitor: Monitor, given: Given, workdir: takes.WorkdirArgument,
    number: Annotated[int, typer.Argument(metavar="J", help="The part's number, from 1.")],
) -> None:  # fmt: skip
    """Do one part of a planned job."""
    from ninja_py.jobs.workdir.directory import recorded_request
    from ninja_py.scheduling.parts import run_part

    run_part(recorded_request(workdir, given), number, monitor)


@job()
def finish(monitor: Monitor, workdir: takes.WorkdirArgument) -> None:
    """Write the tree of a planned job whose parts are all done."""
    from ninja_py.jobs.workdir.directory import recorded_request
    from ninja_py.scheduling.parts import run_finish

    run_finish(recorded_request(workdir, {}), monitor)


@job(Scope.TREE)
def submit(
    monitor: Monitor, given: Given, sources: takes.Sources, output: TreeFile,
    workdir: takes.WorkdirOption = None, parts: PartCount = None,
    partition: Annotated[str | None, _for_slurm("NAME", "The partition.")] = None,
    account: Annotated[str | None, _for_slurm("NAME", "The account to charge.")] = None,
    time: Annotated[str | None, _for_slurm("LIMIT", "For each job, which requeues itself.")] = None,
    sbatch: Annotated[
        list[str] | None, _for_slurm("OPTION", "Any other option, as in --sbatch=--qos=long.")
    ] = None,
    dry_run: Annotated[
        bool, option("--dry-run", panel=_SLURM, help="Write the scripts, but submit nothing.")
    ] = False,
) -> None:  # fmt: skip
    """Build a tree through Slurm. Given again, it sends only what is left."""
    from ninja_py.scheduling.site import Site
    from ninja_py.scheduling.submission import run_submit

    site = Site(partition, account, time, tuple(sbatch or ()))
    request = make_request("tree", sources, output, given, workdir=workdir)
    print(printable("\n".join(run_submit(request, parts, site, dry_run, monitor))))


@job()
def slurm_task(monitor: Monitor, workdir: takes.WorkdirArgument, stage: str) -> None:
    """What a submitted batch script runs."""
    from ninja_py.scheduling.batch_job import run_batch_job

    run_batch_job(workdir, stage, monitor)
