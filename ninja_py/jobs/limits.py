"""How much memory and how many processors this process may really use."""

import math
import os
import resource
import sys
from collections.abc import Iterator
from contextlib import suppress
from pathlib import Path

import psutil

from ninja_py.sizes import MIB

# Address space that holds no memory: libraries' mappings, stacks and malloc's arenas.
_UNUSED_ADDRESS_SPACE = 768 * MIB


def memory_limit(root: Path = Path("/")) -> tuple[int, str]:
    """The least of the limits past which we would be killed, and whose it is."""
    limits = [(psutil.virtual_memory().total, "this machine")]
    for version_2, version_1 in [("memory.max", "memory.limit_in_bytes"), ("memory.high", "")]:
        for words in _cgroup_settings(root, "memory", version_2, version_1):
            if words[0].isdigit():
                limits.append((int(words[0]), "this container or control group"))
    per_cpu = _slurm("SLURM_MEM_PER_CPU") * (
        _slurm("SLURM_CPUS_PER_TASK") or _slurm("SLURM_CPUS_ON_NODE") or 1
    )
    if megabytes := _slurm("SLURM_MEM_PER_NODE") or per_cpu:
        limits.append((megabytes * MIB, "this Slurm job"))
    for kind in (resource.RLIMIT_AS, resource.RLIMIT_DATA):
        soft = resource.getrlimit(kind)[0]
        if soft != resource.RLIM_INFINITY:
            limits.append((max(soft - _UNUSED_ADDRESS_SPACE, soft // 4), "ulimit"))
    return min(limits)


def available_memory() -> int:
    return min(psutil.virtual_memory().available, memory_limit()[0])


def processor_limit(root: Path = Path("/")) -> int:
    limits = [len(os.sched_getaffinity(0)) if sys.platform == "linux" else os.cpu_count() or 1]
    quotas = list(_cgroup_settings(root, "cpu", "cpu.max", ""))
    quotas += [
        quota + period
        for quota, period in zip(
            _cgroup_settings(root, "cpu", "", "cpu.cfs_quota_us"),
            _cgroup_settings(root, "cpu", "", "cpu.cfs_period_us"),
            strict=False,
        )
    ]
    limits += [math.ceil(int(quota) / int(period)) for quota, period in quotas if quota.isdigit()]
    if per_task := _slurm("SLURM_CPUS_PER_TASK"):
        limits.append(per_task)
    return max(min(limits), 1)


def peak_memory() -> int:
    """The most that this process has had resident."""
    # Linux's getrusage would count the parent's size at the fork, too.
    with suppress(OSError):
        for line in Path("/proc/self/status").read_text().splitlines():
            if line.startswith("VmHWM:"):
                return int(line.split()[1]) * 1024
    return resource.getrusage(resource.RUSAGE_SELF).ru_maxrss * (
        1 if sys.platform == "darwin" else 1024
    )


def _slurm(variable: str) -> int:
    value = os.environ.get(variable, "")
    return int(value) if value.isdigit() else 0


def _cgroup_settings(
    root: Path, controller: str, version_2: str, version_1: str
) -> Iterator[list[str]]:
    """The words of one setting in our control group and in each of its ancestors."""
    try:
        memberships = (root / "proc/self/cgroup").read_text().splitlines()
    except OSError:
        return
    for membership in memberships:
        _, controllers, group = membership.split(":", 2)
        setting = version_1 if controllers else version_2
        if not setting or (controllers and controller not in controllers.split(",")):
            continue
        mount = root / "sys/fs/cgroup" / (controller if controllers else "")
        below = Path(group.lstrip("/"))
        for folder in (below, *below.parents):
            with suppress(OSError):
                if words := (mount / folder / setting).read_text().split():
                    yield words
