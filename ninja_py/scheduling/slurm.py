"""Talking to Slurm: batch scripts, and its commands. Every word of a user's stays one word.

A job is named as `sbatch --parsable` names it: `12`, or `12;far` on another cluster. A task of an
array is `12_3` or `12_3;far`.
"""

import os
import re
import shlex
import subprocess
import sys
from collections import defaultdict
from collections.abc import Iterable
from pathlib import Path

from ninja_py.errors import SchedulerError

_PATIENCE_SECONDS = 300
# The SLURM_ variables that are settings. The others describe the job that we may be running in.
_SETTINGS = {
    "SLURM_CONF", "SLURM_CONF_SERVER", "SLURM_DEBUG_FLAGS", "SLURM_HINT", "SLURM_JWT",
    "SLURM_UMASK",
}  # fmt: skip


def script(workdir: Path, stage: str, log: Path) -> str:
    command = [sys.executable, "-P", "-m", "ninja_py", "slurm-task", str(workdir), stage]
    return (
        "#!/bin/sh\n"
        "# Slurm warns of the time limit with USR1, which must not kill a job that is starting.\n"
        "trap '' USR1\n"
        f"exec {shlex.join(command)} >>{shlex.quote(str(log))} 2>&1\n"
    )


def submit(options: list[str], path: Path) -> str:
    """The new job's name."""
    answer = _call("sbatch", "--parsable", *options, str(path))
    found = re.search(r"^\d+(;\S+)?$", answer, re.M)
    if not found:
        raise SchedulerError(f"sbatch gave no job id, but {answer[:200]!r}; check --sbatch")
    return found[0]


def task_of(array: str, index: int) -> str:
    number, semicolon, cluster = array.partition(";")
    return f"{number}_{index}{semicolon}{cluster}"


def beside(jobs: list[str]) -> list[str]:
    """The options that reach the cluster of these jobs, which all are on one."""
    cluster = jobs[0].partition(";")[2] if jobs else ""
    return [f"--clusters={cluster}"] if cluster else []


def after(jobs: list[str]) -> list[str]:
    """The options that make a job wait until these have ended well."""
    return [f"--dependency=afterok:{':'.join(map(_id, jobs))}"] if jobs else []


def queued(jobs: set[str]) -> dict[str, str]:
    """The state of each of these jobs or array tasks that Slurm has yet to end."""
    found = {}
    for group in _by_cluster(jobs):
        lines = _call(
            "squeue", *beside(group), "--noheader", "--array", "--all", f"--user={os.getuid()}",
            "--format=%i %T",
        )  # fmt: skip
        states = dict(line.split()[:2] for line in lines.splitlines() if " " in line.strip())
        found.update({job: states[_id(job)].lower() for job in group if _id(job) in states})
    return found


def cancel(jobs: list[str]) -> None:
    for group in _by_cluster(jobs):
        _call("scancel", *beside(group), *map(_id, group))


def own_job() -> str:
    array, task = os.environ.get("SLURM_ARRAY_JOB_ID"), os.environ.get("SLURM_ARRAY_TASK_ID")
    if array and task:
        return f"{array}_{task}"
    if "SLURM_JOB_ID" not in os.environ:
        raise SchedulerError("this command is for Slurm to run; use ninja-py submit, or part")
    return os.environ["SLURM_JOB_ID"]


def requeue(job: str) -> None:
    _call("scontrol", "requeue", job)


def _id(job: str) -> str:
    return job.partition(";")[0]


def _by_cluster(jobs: Iterable[str]) -> list[list[str]]:
    groups = defaultdict(list)
    for job in jobs:
        groups[job.partition(";")[2]].append(job)
    return list(groups.values())


def _environment(program: str) -> dict[str, str]:
    """Our environment, without what would mislead one of Slurm's commands or a new job.

    sbatch hands it on, so a job sent from an array task would take itself for that task. A user's
    defaults could hide our jobs from squeue and scancel, or make an array of a single job.
    """
    # Only a new job goes where the user's default says. One that exists is where its name says.
    kept = _SETTINGS | {"SLURM_CLUSTERS"} if program == "sbatch" else _SETTINGS
    misleading = ("SLURM_", "SQUEUE_", "SCANCEL_", "SBATCH_ARRAY_INX")
    return {
        name: value
        for name, value in os.environ.items()
        if name in kept or not name.startswith(misleading)
    }


def _call(*command: str) -> str:
    """What the command printed."""
    try:
        done = subprocess.run(
            command, capture_output=True, text=True, errors="replace", env=_environment(command[0]),
            stdin=subprocess.DEVNULL, timeout=_PATIENCE_SECONDS,
        )  # fmt: skip
    except FileNotFoundError:
        raise SchedulerError(
            f"{command[0]} was not found; run this on a Slurm login node, or use ninja-py tree"
        ) from None
    except subprocess.TimeoutExpired:
        raise SchedulerError(f"{command[0]} does not answer; try again later") from None
    if done.returncode:
        said = " ".join(done.stderr.split())
        raise SchedulerError(f"{command[0]} refused: {said}; mend that, and submit again")
    return done.stdout
