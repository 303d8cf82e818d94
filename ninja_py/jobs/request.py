"""What a job was asked to do. It never changes, and a work directory keeps a record of it."""

import os
import re
from dataclasses import dataclass
from pathlib import Path
from typing import Any

from ninja_py.errors import WorkdirError
from ninja_py.jobs.workdir import Workdir
from ninja_py.options import OPTIONS, Options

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

    def as_record(self) -> dict[str, Any]:
        source = self.source if isinstance(self.source, str) else None
        return {
            "command": self.command,
            "input": source if source in (None, "-") else os.path.abspath(self.source),
            "more_inputs": [os.path.abspath(path) for path in self.more_sources],
            "output": os.path.abspath(self.output) if self.output else None,
            "options": self.options.as_record(),
        }


def recorded_request(workdir: Path, changes: dict[str, Any]) -> Request:
    """The request of the job that left this work directory, with some options changed."""
    record = Workdir(workdir).read_plan()
    can_be_read_again = names_a_file(record["input"]) or record["input"] in _STANDARD_INPUT
    if not can_be_read_again or record["command"] not in RESUMABLE_COMMANDS:
        raise WorkdirError(
            f"{workdir}: this job cannot be started from its work directory alone; "
            "start it again as before, and it will go on"
        )
    if set(record["options"]) - set(OPTIONS):
        raise WorkdirError(f"{workdir}: a newer release began this job; upgrade ninja-py")
    return Request(
        record["command"],
        record["input"],
        Path(record["output"]) if record["output"] else None,
        Options(**{**record["options"], **changes}),
        workdir,
        more_sources=tuple(record.get("more_inputs", ())),
    )


def is_device(path: str | Path) -> bool:
    return _DEVICE.match(str(path)) is not None


def names_a_file(source: Any) -> bool:
    """Whether another process could open this input by the same name."""
    return isinstance(source, str) and source != "-" and not is_device(source)
