"""What a job was asked to do. It never changes, and a work directory keeps a record of it.

This module must stay quick to import.
"""

import os
import re
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any

from ninja_py.errors import StaleWork
from ninja_py.options import OPTIONS, Options, flag
from ninja_py.tuning import Tuning

_DEVICE = re.compile("/proc/|/dev/(?!shm/)")
_STANDARD_INPUT = ("-", "/dev/stdin")
RESUMABLE_COMMANDS = ("tree", "dist")


@dataclass(frozen=True, eq=False)
class Request:
    command: str
    # A path, "-" for standard input, or a program's object.
    source: Any
    # None for standard output, or for a result that is returned.
    output: Path | None
    options: Options
    workdir: Path | None = None
    # Where to put a work directory that has no name of the user's, if not beside the output.
    workdir_parent: Path | None = None
    report: Path | None = None
    # From a program, in place of the input's own.
    listed_names: list[str] | None = None
    # Further files that make one input with the first, such as chromosomes.
    more_sources: tuple[str, ...] = ()
    # Files that the command reads besides, such as last week's clusters.
    also_read: tuple[str, ...] = ()
    # Saved work that does not fit is discarded, and not refused.
    restart: bool = False
    # From the command line, so the process and its standard output are ours.
    is_command: bool = False
    tuning: Tuning = field(default_factory=Tuning)

    @property
    def prints_result(self) -> bool:
        return self.is_command and self.output is None

    def as_record(self) -> dict[str, Any]:
        source = self.source if isinstance(self.source, str) else None
        return {
            "command": self.command,
            "input": source if source in (None, "-") else os.path.abspath(self.source),
            "more_inputs": [os.path.abspath(path) for path in self.more_sources],
            "output": os.path.abspath(self.output) if self.output else None,
            "options": self.options.as_record(),
        }


def can_be_recalled(record: dict[str, Any]) -> bool:
    """Whether a request's record is all that `resume` needs."""
    can_be_read_again = names_a_file(record["input"]) or record["input"] in _STANDARD_INPUT
    # A shell's descriptor, as from >(gzip), is gone by then.
    can_be_written_again = not (record["output"] or "").startswith("/dev/fd/")
    return can_be_read_again and can_be_written_again and record["command"] in RESUMABLE_COMMANDS


def check_same_job(workdir: Path, earlier: dict[str, Any], request: Request) -> None:
    """Refuse the work of a recorded request, if it cannot serve this one."""
    compared = [("command", earlier["command"], request.command)]
    compared += [
        # An option that did not exist yet had its default.
        (flag(name), earlier["options"].get(name, option.default), getattr(request.options, name))
        for name, option in OPTIONS.items()
        if option.decides_joins
    ]
    for name, before, now in compared:
        if before != now:
            before, now = ("not given" if value is None else value for value in (before, now))
            raise StaleWork(
                f"{workdir}: this holds work done with other options ({name} was {before}, and "
                f"is now {now}); use the same, or delete the work directory to start again"
            )


def is_device(path: str | Path) -> bool:
    return _DEVICE.match(str(path)) is not None


def names_a_file(source: Any) -> bool:
    """Whether another process could open this input by the same name."""
    return isinstance(source, str) and source != "-" and not is_device(source)
