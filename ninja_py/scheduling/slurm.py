"""Talking to Slurm: batch scripts, and its commands. Every word of a user's stays one word."""

import os
import re
import shlex
import subprocess
import sys
from dataclasses import dataclass
from pathlib import Path

from ninja_py.errors import OptionError, SchedulerError
from ninja_py.sizes import MIB

_TIME = re.compile(r"(?:(\d+)-)?(\d+)(?::(\d+))?(?::(\d+))?")
_LONGEST_WARNING_SECONDS = 180
_PATIENCE_SECONDS = 300


@dataclass(frozen=True)
class Site:
    """What the user asks of Slurm, for every job."""

    partition: str | None = None
    account: str | None = None
    time: str | None = None
    extra: tuple[str, ...] = ()

    def __post_init__(self) -> None:
        if self.time is not None and not _TIME.fullmatch(self.time):
            raise OptionError(f"--time cannot be {self.time!r}; give minutes, H:MM:SS or D-H")
        for word in self.extra:
            if not word.startswith("-"):
                raise OptionError(
                    f"--sbatch needs one whole option, such as --qos=long, not {word!r}"
                )

    @property
    def warning_seconds(self) -> int:
        """How long before its limit a job is told to save."""
        match = _TIME.fullmatch(self.time or "")
        if not match:
            return _LONGEST_WARNING_SECONDS
        days, *clock = match.groups()
        units = (3600, 60, 1) if days or clock[2] else (60, 1, 0)
        seconds = 86400 * int(days or 0) + sum(
            u * int(c or 0) for u, c in zip(units, clock, strict=True)
        )
        return max(min(seconds // 4, _LONGEST_WARNING_SECONDS), 10)


def script(workdir: Path, stage: str, log: Path) -> str:
    command = [sys.executable, "-P", "-m", "ninja_py", "slurm-task", str(workdir), stage]
    return (
        "#!/bin/sh\n"
        "# Slurm warns of the time limit with USR1, which must not kill a job that is starting.\n"
        "trap '' USR1\n"
        f"exec {shlex.join(command)} >>{shlex.quote(str(log))} 2>&1\n"
    )


def sbatch_options(site: Site, name: str, memory: int, threads: int, log: Path) -> list[str]:
    # Slurm expands % in the log's name, and drops backslashes from it.
    output = os.devnull if "\\" in str(log) else str(log).replace("%", "%%")
    named = {"partition": site.partition, "account": site.account, "time": site.time}
    return [
        f"--job-name={name}", "--nodes=1", "--ntasks=1", f"--cpus-per-task={threads}",
        f"--mem={-(-memory // MIB)}M", f"--output={output}", "--open-mode=append", "--requeue",
        f"--signal=B:USR1@{site.warning_seconds}", "--kill-on-invalid-dep=yes",
        *(f"--{key}={value}" for key, value in named.items() if value), *site.extra,
    ]  # fmt: skip


def submit(options: list[str], path: Path) -> str:
    """The new job's id."""
    answer = _call("sbatch", "--parsable", *options, str(path))
    found = re.search(r"^(\d+)(;.*)?$", answer, re.M)
    if not found:
        raise SchedulerError(f"sbatch gave no job id, but {answer[:200]!r}; check --sbatch")
    return found[1]


def queued(jobs: set[str]) -> dict[str, str]:
    """The state of each of these jobs or array tasks that Slurm has yet to end."""
    if not jobs:
        return {}
    lines = _call(
        "squeue", "--noheader", "--array", "--all", f"--user={os.getuid()}", "--format=%i %T"
    )
    states = dict(line.split()[:2] for line in lines.splitlines() if " " in line)
    return {job: state.lower() for job, state in states.items() if job in jobs}


def cancel(jobs: list[str]) -> None:
    if jobs:
        _call("scancel", *jobs)


def own_job() -> str:
    array, task = os.environ.get("SLURM_ARRAY_JOB_ID"), os.environ.get("SLURM_ARRAY_TASK_ID")
    if array and task:
        return f"{array}_{task}"
    if "SLURM_JOB_ID" not in os.environ:
        raise SchedulerError("this command is for Slurm to run; use ninja-py submit, or part")
    return os.environ["SLURM_JOB_ID"]


def requeue(job: str) -> None:
    _call("scontrol", "requeue", job)


def _call(*command: str) -> str:
    # A user's defaults for squeue could hide our jobs from us.
    environment = {key: value for key, value in os.environ.items() if not key.startswith("SQUEUE_")}
    try:
        done = subprocess.run(
            command, capture_output=True, text=True, errors="replace", env=environment,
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
