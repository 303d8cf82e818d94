"""Filling the cache on all cores, for this processor or for every level of x86-64."""

import os
import subprocess
import sys
import tempfile
from contextlib import ExitStack, suppress
from pathlib import Path

from ninja_py.compiled.cache_folders import drop_other_versions, named_root, writable_root
from ninja_py.compiled.processors import LEVELS, Processor, target
from ninja_py.errors import OptionError, ResourceError
from ninja_py.jobs.machine.budget import budget_for
from ninja_py.monitor import Monitor
from ninja_py.options import Options
from ninja_py.sizes import MIB

_BYTES_PER_WORKER = 600 * MIB
# More would only wait for the kernels that the jobs share.
_MOST_WORKERS = 16
_SECONDS_BETWEEN_LOOKS = 0.1


def fill_cache(is_portable: bool, options: Options, monitor: Monitor) -> Path:
    """Returns the folder that the code is in."""
    root, named = writable_root(), os.environ.get("NUMBA_CACHE_DIR")
    if root is None or (named and root != named_root()):
        raise ResourceError(
            f"compiled code cannot be kept in {named or 'any of the usual folders'}; "
            "set NUMBA_CACHE_DIR to the full path of a folder that you may write to"
        )
    budget = budget_for(options, monitor)
    workers = max(min(budget.threads, budget.memory // _BYTES_PER_WORKER, _MOST_WORKERS), 1)
    drop_other_versions(root)
    if is_portable:
        own = _own_level()
        _compile_for(own, LEVELS[own], workers, monitor)
        for name, level in LEVELS.items():
            if name != own:
                _compile_for(name, level, workers, monitor, own)
    else:
        _compile_for("this machine", target(), workers, monitor)
    return root


def _own_level() -> str:
    reached = [name for name, level in LEVELS.items() if target().can_run(level)]
    if not reached:
        raise OptionError("--portable needs an x86-64 processor with SSE4.2; leave it out")
    return reached[-1]


def _compile_for(
    name: str, processor: Processor, workers: int, monitor: Monitor, *level_to_run: str
) -> None:
    """numba reads its target only once, so each takes new processes."""
    environment = {
        **os.environ,
        "NUMBA_CPU_NAME": processor.name,
        "NUMBA_CPU_FEATURES": processor.features,
    }
    with ExitStack() as stack, monitor.phase(f"compiling for {name}"):
        folder = stack.enter_context(tempfile.TemporaryDirectory(prefix="ninja-py-compile-"))
        said = stack.enter_context(tempfile.TemporaryFile("w+"))
        command = [sys.executable, "-P", "-m", f"{__package__}.worker", folder, *level_to_run]
        running = []
        for _ in range(workers):
            # In a session of its own, so that Ctrl-C reaches only us.
            worker = subprocess.Popen(command, env=environment, stderr=said, start_new_session=True)
            stack.enter_context(worker)
            stack.callback(worker.kill)
            running.append(worker)
        for worker in running:
            while worker.returncode is None:
                monitor.advance(0)
                with suppress(subprocess.TimeoutExpired):
                    worker.wait(_SECONDS_BETWEEN_LOOKS)
            if worker.returncode:
                said.seek(0)
                cause = said.read().strip() or "a process was killed; give fewer --threads"
                raise ResourceError(f"compiling for {name} failed: {cause}")
