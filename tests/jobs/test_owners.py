"""One owner for a work directory, also where a lock holds on one node only, or not at all."""

import errno
import fcntl
import os
import signal
import subprocess
import sys
import time
from contextlib import closing, contextmanager
from pathlib import Path

import pytest

from ninja_py.errors import WorkdirError
from ninja_py.jobs.request import Request
from ninja_py.jobs.workdir import lock, owners
from ninja_py.jobs.workdir.directory import JOIN_LOCK, LOCK, Workdir
from ninja_py.monitor import Monitor
from ninja_py.options import Options
from ninja_py.scheduling.parts import run_plan
from tests.cli.in_process import ninja_here
from tests.helpers import as_phylip, newick_of, noise, write

WORK = Path("tree.nwk.ninja-work")
HOLDER = """
import contextlib, pathlib, sys
from ninja_py.jobs.workdir import owners
from ninja_py.jobs.workdir.directory import JOIN_LOCK, Workdir
path, role, machine = sys.argv[1:]
owners.SECONDS_BETWEEN_BEATS = 0.02
if machine:
    owners.this_machine = lambda: machine
folder = Workdir(pathlib.Path(path))
folder.open(shared=role != "job")
with folder.taking_turns(JOIN_LOCK, print) if role == "join" else contextlib.nullcontext():
    print("ready", flush=True)
    input()
"""


@pytest.fixture(autouse=True)
def quick_hearts(monkeypatch):
    monkeypatch.setattr(owners, "SECONDS_BETWEEN_BEATS", 0.02)


@contextmanager
def holder(role, machine="another node"):
    """A process that holds the work directory. We see none of another node's locks."""
    command = [sys.executable, "-c", HOLDER, WORK, role, machine]
    with subprocess.Popen(command, stdin=subprocess.PIPE, stdout=subprocess.PIPE) as process:
        try:
            assert process.stdout.readline() == b"ready\n"
            for name in (LOCK, JOIN_LOCK) if machine else ():
                (WORK / name).unlink(missing_ok=True)
            yield process
        finally:
            process.kill()


def kill(process):
    process.kill()
    assert process.wait() == -signal.SIGKILL


def let_the_silence_pass():
    for claim in WORK.glob(owners.CLAIMS):
        os.utime(claim, (0, claim.stat().st_mtime - owners.SILENT_SECONDS - 1))


def test_another_node_owns_the_directory_until_it_has_been_silent_for_long():
    source = write("m", as_phylip(noise(5)))
    with holder("job") as other:
        assert Workdir(WORK).is_running()
        with pytest.raises(WorkdirError, match=f"another job .*process {other.pid} on"):
            newick_of(source, store="hdf5")
        with pytest.raises(WorkdirError, match="another job"):
            Workdir(WORK).open(shared=True)
        kill(other)
    waits = []

    def on_note(note):
        if note.startswith("Waiting"):
            waits.append(note)
            let_the_silence_pass()

    assert newick_of(source, Monitor(on_note=on_note), store="hdf5") == newick_of(source)
    assert len(waits) == 1
    assert not WORK.exists()


def test_parts_on_two_nodes_share_the_directory_but_take_turns_to_join():
    with holder("join") as other, closing(Workdir(WORK)) as ours:
        ours.open(shared=True)
        assert {job.pid for job in ours.running_jobs()} == {os.getpid(), other.pid}

        def while_waiting():
            kill(other)
            let_the_silence_pass()

        with ours.taking_turns(JOIN_LOCK, while_waiting):
            assert other.returncode == -signal.SIGKILL
            assert [job.pid for job in owners.live_owners(WORK, JOIN_LOCK)] == [os.getpid()]


def test_a_job_that_was_taken_for_dead_stops_and_deletes_nothing():
    def take_over(progress):
        if progress.phase == "joining":
            for claim in WORK.glob(owners.CLAIMS):
                claim.unlink()
            # A job looks at its claim once a heartbeat, and these joins take less.
            time.sleep(2 * owners.SECONDS_BETWEEN_BEATS)

    with pytest.raises(WorkdirError, match="taken over by another job"):
        newick_of(
            write("m", as_phylip(noise(40))), Monitor(take_over), store="hdf5", checkpoint_every=0
        )
    assert Workdir(WORK).has_plan


def test_with_no_locks_at_all_a_live_job_on_this_node_is_told_from_a_dead_one(monkeypatch):
    def no_locks(*_, **__):
        raise OSError(errno.ENOLCK, "No locks available")

    monkeypatch.setattr(fcntl, "flock", no_locks)
    with holder("job", machine="") as other, closing(Workdir(WORK)) as ours:
        with pytest.raises(WorkdirError, match="another job"):
            ours.open()
        kill(other)
        ours.open()
        assert [job.pid for job in ours.running_jobs()] == [os.getpid()]


def test_status_sees_a_running_part():
    source = str(write("m", as_phylip(noise(5))))
    run_plan(Request("tree", source, Path("tree.nwk"), Options()), Monitor(), None)
    assert not Workdir(WORK).is_running()
    with closing(Workdir(WORK)) as part:
        part.open(shared=True)
        assert lock.is_held(WORK / LOCK)
        assert f"running (process {os.getpid()} on" in ninja_here("status", WORK).stdout
