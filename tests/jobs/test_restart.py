from pathlib import Path

import numpy as np
import pytest

from ninja_py import WorkdirError, build_tree
from ninja_py.errors import Interrupted
from ninja_py.jobs.workdir.directory import Workdir
from tests.cli.in_process import ninja_here
from tests.helpers import as_phylip, leftovers, newick_of, ninja, noise, stopping_in, write

WORK = Path("tree.nwk.ninja-work")
JOB = "tree", "m", "--store", "zarr", "-o", "tree.nwk"


@pytest.fixture(autouse=True)
def stopped_job():
    with pytest.raises(Interrupted):
        newick_of(write("m", as_phylip(noise(40))), stopping_in("joining", 1), store="zarr")


def expected(**options):
    return build_tree("m", **options).newick()


def test_work_that_fits_goes_on():
    done = ninja_here(*JOB, "--restart")
    assert "Resuming" in done.stderr and "Discarded" not in done.stderr


@pytest.mark.parametrize("change", ["input", "method", "joins.npz", "ninja-plan.json"])
def test_work_that_does_not_fit_is_discarded_and_nothing_else(change):
    method = "bionj" if change == "method" else "nj"
    if change == "input":
        write("m", as_phylip(noise(40, seed=1)))
    elif change != "method":
        write(WORK / change, "damaged")
    write(WORK / "notes.txt", "mine")
    assert "as --restart does" in ninja_here(*JOB, "--method", method, code=1).stderr
    assert "Discarded" in ninja_here(*JOB, "--method", method, "--restart").stderr
    assert Path("tree.nwk").read_text() == expected(method=method)
    assert [path.name for path in WORK.iterdir()] == ["notes.txt"]


def test_a_matrix_that_was_read_in_place_may_have_changed():
    names, options = list(map(str, range(40))), {"workdir": "w", "checkpoint_every": 0}
    np.save("m.npy", noise(40))
    write("m.npy.labels.txt", "\n".join(names))
    ninja_here("plan", "m.npy", "-o", "t", "--workdir", "w"), ninja_here("part", "w", 1)
    np.save("m.npy", noise(40, seed=1))
    with pytest.raises(WorkdirError):
        build_tree("m.npy", **options)
    assert build_tree("m.npy", restart=True, **options).newick() == build_tree("m.npy").newick()


def test_a_pipe_starts_again_at_once():
    write("m", text := as_phylip(noise(40, seed=1)))
    ninja("tree", "-", *JOB[2:], "--restart", stdin=text.encode())
    assert Path("tree.nwk").read_text() == expected() and leftovers() == ["m", "tree.nwk"]


def test_a_running_jobs_work_and_a_folder_that_is_not_ours_are_left_alone():
    (running := Workdir(WORK)).open()
    done = ninja_here(*JOB, "--method", "bionj", "--restart", code=1)
    running.close()
    assert "another job is using" in done.stderr and (WORK / "joins.npz").exists()
    (WORK / "ninja-plan.json").unlink()
    assert "may not be ours" in ninja_here(*JOB, "--restart", code=1).stderr
    assert (WORK / "joins.npz").exists()
