"""The `status` command."""

import shlex
import time

from ninja_py.cli.display import describe, format_duration, printable
from ninja_py.cli.parameters import WorkdirArgument
from ninja_py.cli.running import exit_codes
from ninja_py.monitor import Progress
from ninja_py.sizes import format_size


def status(workdir: WorkdirArgument) -> None:
    """Show how far a job has come, whether or not it is running."""
    from ninja_py.jobs.workdir import Workdir

    with exit_codes():
        folder = Workdir(workdir)
        job, last = folder.read_plan(), folder.read_status()
        lines = [
            f"Job:      {job['command']} of {job['input']} to {job['output'] or 'standard output'}"
        ]
        if folder.is_running():
            lines.append(
                "State:    running"
                + (f" (process {last['pid']} on {last['host']})" if last else "")
            )
        else:
            lines.append(
                f"State:    stopped; go on with: ninja-py resume {shlex.quote(str(workdir))}"
            )
        if last:
            progress = Progress(last["phase"], last["done"], last["total"], last["seconds_left"])
            age = format_duration(max(time.time() - last["time"], 0))
            lines.append(f"Progress: {describe(progress)} (as of {age} ago)")
        lines.append(f"Disk:     {format_size(folder.disk_used())}")
        print(printable("\n".join(lines)))
