"""The memory and the disk that are left for a job, and syncing to that disk."""

import errno
import fcntl
import os
import shutil
from pathlib import Path

import pytest

from ninja_py.jobs import limits, quota
from ninja_py.sizes import GIB, KIB, MIB, RUNTIME_BYTES
from ninja_py.storage.durable import atomic_write
from tests.helpers import write

# The limit is on the parent of the job's own group.
CGROUPS = {
    "version 2": {
        "proc/self/cgroup": "0::/job/step\n",
        "sys/fs/cgroup/job/step/memory.max": "max\n",
        "sys/fs/cgroup/job/memory.max": f"{1200 * MIB}\n",
        "sys/fs/cgroup/job/memory.current": "USAGE\n",
        "sys/fs/cgroup/job/memory.stat": "anon 5\nactive_file 0\ninactive_file CACHE\n",
    },
    "version 1": {
        "proc/self/cgroup": "4:memory:/job/step\n1:cpu:/\n",
        "sys/fs/cgroup/memory/job/memory.limit_in_bytes": f"{1200 * MIB}\n",
        "sys/fs/cgroup/memory/job/memory.usage_in_bytes": "USAGE\n",
        "sys/fs/cgroup/memory/job/memory.stat": "total_rss 5\ntotal_active_file CACHE\n",
    },
}


@pytest.mark.parametrize("version", CGROUPS)
def test_what_a_control_group_holds_is_not_free_but_its_cache_is(version):
    def available(usage, cache):
        for name, text in CGROUPS[version].items():
            Path(name).parent.mkdir(parents=True, exist_ok=True)
            write(name, text.replace("USAGE", str(usage)).replace("CACHE", str(cache)))
        return limits.available_memory(Path())

    # The job's own interpreter is among what the group holds, and is given back.
    assert 100 * MIB < available(1100 * MIB, 0) <= 100 * MIB + RUNTIME_BYTES
    assert 700 * MIB < available(1100 * MIB, 600 * MIB) <= 700 * MIB + RUNTIME_BYTES


LUSTRE = "/lustre/scratch12\n                 {} {} {}       -    2041       0       0       -\n"
NFS = (
    "Disk quotas for user ada (uid 1004): \n"
    "     Filesystem  blocks   quota   limit   grace   files   quota   limit   grace\n"
    "10.0.0.2:/home2 {} {} {}            2041       0       0        \n"
)


@pytest.mark.parametrize("report", [LUSTRE, NFS])
@pytest.mark.parametrize(
    ("figures", "room"),
    [
        ((300, 1000, 2000), 1700 * KIB),
        ((300, 1000, 0), 700 * KIB),
        (("2500*", 1000, 2000), 0),
        ((300, 0, 0), None),
    ],
)
def test_the_room_in_a_quota_command_s_report(report, figures, room):
    assert quota.room_in_report(report.format(*figures)) == room


def test_a_quota_on_lustre_bounds_the_free_disk(monkeypatch):
    assert quota.free_disk(Path()) == pytest.approx(shutil.disk_usage(".").free, abs=GIB)
    lfs = f"#!/bin/sh\n[ $3 = -g ] && echo '{LUSTRE.format(300, 0, 500)}'\n"
    write("lfs", lfs).chmod(0o755)
    monkeypatch.setenv("PATH", os.getcwd())
    monkeypatch.setattr(quota, "_mount_of", lambda _: ("mds:/fs", "/lustre/scratch12", "lustre"))
    assert quota.free_disk(Path()) == 200 * KIB


@pytest.mark.parametrize(
    ("failure", "expected"),
    [(None, ["full"] * 2), (errno.ENOTSUP, ["full", "plain"] * 2), (errno.EIO, None)],
)
def test_the_full_sync_of_macos_is_used_where_it_works(monkeypatch, failure, expected):
    calls = []

    def full_sync(*_):
        calls.append("full")
        if failure:
            raise OSError(failure, os.strerror(failure))

    monkeypatch.setattr(fcntl, "F_FULLFSYNC", 51, raising=False)
    monkeypatch.setattr(fcntl, "fcntl", full_sync)
    monkeypatch.setattr(os, "fsync", lambda _: calls.append("plain"))
    try:
        with atomic_write(Path("file")) as file:
            file.write(b"text")
    except OSError:
        calls = None
    assert calls == expected
    assert Path("file").exists() == (expected is not None)
