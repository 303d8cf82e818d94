"""Against a real Slurm. Run under `../shared/tools/with-slurm`, or on a cluster."""

import os
import re
import shlex
import shutil
import subprocess
import time
from pathlib import Path

import psutil
import pytest

from ninja_py.errors import SchedulerError
from ninja_py.jobs.workdir import Workdir
from ninja_py.scheduling.parts import Parts
from ninja_py.scheduling.slurm import Site
from ninja_py.scheduling.submission import check_progress
from tests.helpers import leftovers, newick_of, ninja, run, simulated

needs_slurm = pytest.mark.skipif(
    "SLURM_CONF" not in os.environ or not shutil.which("sbatch"),
    reason="needs a running Slurm, and SLURM_CONF",
)
AWKWARD = Path('it\'s a "dir" $(touch x) 100%j')


def until(condition, seconds=200):
    deadline = time.monotonic() + seconds
    while not (found := condition()):
        assert time.monotonic() < deadline
        time.sleep(0.02)
    return found


def submit(*arguments):
    return dict(re.findall(r"Submitted (\w+).* as job (\d+)", ninja("submit", *arguments).stdout))


def wait_for_the_end(jobs):
    until(
        lambda: (
            time.sleep(0.3) or not set(run("squeue", "-h", "-o", "%F").split()) & set(jobs.values())
        )
    )


def process_of(workdir, stage):
    """The process of one of this test's own batch jobs."""
    wanted = ["slurm-task", str(workdir.absolute()), stage]
    return until(
        lambda: next(
            (
                p
                for p in psutil.process_iter(["cmdline"])
                if (p.info["cmdline"] or [])[-3:] == wanted
            ),
            None,
        )
    )


@pytest.fixture
def alignment():
    return simulated("yule", 300, 200)


@needs_slurm
def test_a_submitted_run_equals_the_local_one_whatever_its_paths_hold(alignment):
    AWKWARD.mkdir()
    source = shutil.copy(alignment, AWKWARD / "a b.fa")
    jobs = submit(
        source,
        "-o",
        AWKWARD / "t.nwk",
        "--bootstrap",
        6,
        "--parts",
        2,
        "--store",
        "zarr",
        "--partition",
        run("sinfo", "-h", "-o", "%R").split()[0],
        "--sbatch=--comment=a 'b'",
    )
    assert list(jobs) == ["distances", "join", "replicates", "finish"]
    wait_for_the_end(jobs)
    assert (AWKWARD / "t.nwk").read_text() == newick_of(alignment, bootstrap=6)
    assert sorted(os.listdir(AWKWARD)) == ["a b.fa", "t.nwk", "t.nwk.log"]
    assert leftovers() == ["a.fa", AWKWARD.name, "true.nwk"]


@needs_slurm
def test_after_a_killed_task_nothing_waits_for_ever_and_only_the_rest_is_sent(alignment):
    arguments, workdir = (
        [alignment, "-o", "t.nwk", "--bootstrap", 6, "--parts", 2],
        Path("t.nwk.ninja-work"),
    )
    jobs = submit(*arguments)
    process_of(workdir, "replicates").kill()
    wait_for_the_end(jobs)
    status = ninja("status", workdir).stdout
    assert len(re.findall(r"replicates, left to do; job \d+_\d, ended", status)) == 1
    assert "join, done" in status and not Path("t.nwk").exists()
    again = ninja("submit", *arguments).stdout
    assert re.match(r"Submitted replicates \(parts \d\) .*\nSubmitted finish .*\nThe log", again)
    wait_for_the_end(dict(enumerate(re.findall(r"job (\d+)", again))))
    assert Path("t.nwk").read_text() == newick_of(alignment, bootstrap=6)


@needs_slurm
def test_near_its_time_limit_a_job_saves_and_requeues_itself():
    simulated("yule", 9000, 200)
    workdir = Path("t.nwk.ninja-work")
    jobs = submit("a.fa", "-o", "t.nwk", "--time", 1, "--threads", 1, "--bootstrap", 1)
    process, status = process_of(workdir, "join"), Workdir(workdir).read_status
    until(lambda: (status() or {}).get("phase") == "joining")
    # Held still, like a job that needs the time. Slurm wakes it along with its warning.
    process.suspend()
    wait_for_the_end(jobs)
    log = Path("t.nwk.log").read_text()
    assert "near its time limit" in log and log.count(f"Job {jobs['join']} starts") == 2
    assert Path("t.nwk").read_text() == newick_of("a.fa", bootstrap=1)


@needs_slurm
def test_a_second_submit_adds_nothing_until_the_jobs_are_cancelled(alignment):
    held = submit(alignment, "-o", "t.nwk", "--sbatch=--hold")
    assert submit(alignment, "-o", "t.nwk") == {}
    assert f"job {held['join']}, pending" in ninja("status", "t.nwk.ninja-work").stdout
    run("scancel", held["join"])
    refused = ninja("submit", alignment, "-o", "t.nwk", "--partition", "absent", code=1).stderr
    assert re.search("sbatch refused: .*[Ii]nvalid partition", refused)
    wait_for_the_end(submit(alignment, "-o", "t.nwk"))
    assert Path("t.nwk").read_text() == newick_of(alignment)


def test_a_dry_run_writes_scripts_in_which_paths_stay_text(alignment):
    AWKWARD.mkdir()
    arguments = [
        alignment,
        "-o",
        AWKWARD / "t.nwk",
        "--bootstrap",
        4,
        "--parts",
        2,
        "--time",
        "2:00:00",
        "--account",
        "a;b",
    ]
    printed = ninja("submit", *arguments, "--dry-run", environment={"PATH": ""}).stdout
    join, replicates, finish = map(shlex.split, printed.splitlines()[:3])
    assert {"--account=a;b", "--time=2:00:00", "--array=0-1", "--cpus-per-task=1"} <= set(
        replicates
    )
    assert "--dependency=afterok:JOIN_JOB:REPLICATES_JOB" in finish
    for command, task in ((join, ""), (replicates, "0"), (replicates, "1"), (finish, "")):
        slurm = {"SLURM_JOB_ID": "1", "SLURM_ARRAY_TASK_ID": task}
        subprocess.run(["sh", command[-1]], env={**os.environ, **slurm}, check=True)
    assert (AWKWARD / "t.nwk").read_text() == newick_of(alignment, bootstrap=4)


def test_a_missing_sbatch_gets_a_clear_message(alignment):
    done = ninja("submit", alignment, "-o", "t.nwk", environment={"PATH": ""}, code=1)
    assert "sbatch was not found" in done.stderr


def test_restarts_that_save_nothing_are_given_up(alignment, monkeypatch):
    ninja("submit", alignment, "-o", "t.nwk", "--bootstrap", 2, "--dry-run")
    monkeypatch.setenv("SLURM_JOB_ID", "7")
    workdir = Workdir(Path("t.nwk.ninja-work"))
    parts = Parts(workdir)
    for _ in range(3):
        check_progress(workdir, parts, parts.all[1], print)
    with pytest.raises(SchedulerError, match="restarted 3 times and saved nothing"):
        check_progress(workdir, parts, parts.all[1], print)
    ninja("part", workdir.path, 2)
    check_progress(workdir, parts, parts.all[1], print)


@pytest.mark.parametrize(
    ("limit", "seconds"), [("1", 15), ("4:00", 60), ("0:08:00", 120), ("1-0", 180), (None, 180)]
)
def test_the_warning_suits_the_time_limit(limit, seconds):
    assert Site(time=limit).warning_seconds == seconds
