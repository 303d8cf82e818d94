"""Alignments too long for their budget, against the same ones packed held."""

import json
import re
from pathlib import Path

import numpy as np
import pytest

from ninja_py.errors import Interrupted, ResourceError
from ninja_py.inputs.base import Placement
from ninja_py.jobs.workdir.directory import Workdir
from ninja_py.jobs.workspace import Workspace
from ninja_py.monitor import Monitor
from ninja_py.pipeline.dist import run_dist
from ninja_py.pipeline.tree import run_tree
from tests.helpers import leaves_of, matrix_of, newick_of, ninja, thorough, whole, write
from tests.inputs.test_alignment_warnings import clusters_of, request_for

TIGHT = {"memory": "338M", "threads": 1}
JOINED = {"fragments": "join"}


def write_long(letters="ACGT", columns=700_000, taxa=9):
    """Related sequences with gaps, two halves that do not overlap, and a copy."""
    random = np.random.default_rng(0)
    letters = np.frombuffer(f"{letters}-".encode(), np.uint8)
    rows = [letters[random.integers(0, len(letters) - 1, columns, np.uint8)]]
    for i in range(1, taxa - 1):
        rows.append(rows[i // 2].copy())
        changed = random.integers(0, columns, columns // 50)
        rows[i][changed] = random.choice(letters, len(changed))
    rows[1][: columns // 2] = rows[3][columns // 2 :] = ord("N" if len(letters) == 5 else "X")
    rows.insert(3, rows[2])
    write("a.fa", b"".join(b">t%d\n%s\n" % (i, row.tobytes()) for i, row in enumerate(rows)))


def summed(run):
    """What `run(monitor)` returns, and its warnings; it must have taken blocks."""
    result = run(monitor := Monitor())
    assert monitor.counts["site_blocks_summed"] > 1
    return result, monitor.warnings


@pytest.mark.parametrize(
    "options",
    [
        {},
        {"gamma": 0.5, "constant_sites": 1000, "min_coverage": 0.6, "collapse_identical": True},
        *(thorough({"model": model}) for model in ("p", "count", "scaled", "jc", "tn93")),
        *(thorough({"model": model, "alphabet": "protein"}) for model in ("kimura", "scoredist")),
    ],
    ids=str,
)
def test_the_distances_have_the_same_bits_and_the_same_warnings(options):
    write_long("ARNDCQEGHILKMFPSTWYV" if "alphabet" in options else "ACGT")
    tight = {**TIGHT, "memory": "360M"} if "alphabet" in options else TIGHT
    names, held = matrix_of("a.fa", monitor := Monitor(), **options)
    ours, warnings = summed(lambda monitor: matrix_of("a.fa", monitor, **options, **tight))
    assert not monitor.counts["site_blocks_summed"]
    assert (ours[0], ours[1].tobytes(), warnings) == (names, held.tobytes(), monitor.warnings)
    assert warnings


def test_every_command_takes_blocks():
    write_long()
    tree = summed(
        lambda monitor: newick_of("a.fa", monitor, bootstrap=2, memory="368M", threads=1, **JOINED)
    )[0]
    assert tree == newick_of("a.fa", bootstrap=2, threads=1, **JOINED)
    clusters = summed(lambda monitor: clusters_of("a.fa", 0.01, monitor, **TIGHT))[0]
    assert clusters == clusters_of("a.fa", 0.01)
    summed(lambda monitor: run_dist(request_for("dist", "a.fa", "m.zarr", **TIGHT), monitor))
    assert np.array_equal(matrix_of("m.zarr", missing_codes=[])[1], matrix_of("a.fa")[1])


@pytest.mark.thorough
def test_fragments_are_placed_from_blocks_too():
    # So many that differ so much have no room as a whole, and nor have their letters.
    random = np.random.default_rng(0)
    rows = np.frombuffer(b"ACGT", np.uint8)[random.integers(0, 4, (40, 1_200_000), np.uint8)]
    for i in range(1, len(rows)):
        rows[i] = np.where(random.integers(0, 10, rows.shape[1], np.uint8), rows[i // 2], rows[i])
    rows[7, 100_000:] = rows[20, :-100_000] = ord("-")
    write("a.fa", b"".join(b">t%d\n%s\n" % (i, row.tobytes()) for i, row in enumerate(rows)))
    with pytest.raises(ResourceError) as refusal:
        newick_of("a.fa", **TIGHT)
    least = re.search(r"at least (\d+M)", str(refusal.value))[1]
    tree = summed(lambda monitor: newick_of("a.fa", monitor, memory=least, threads=2))[0]
    assert tree == newick_of("a.fa")


@pytest.mark.parametrize("later", [TIGHT, {}], ids=["in blocks", "whole"])
def test_a_job_that_stopped_between_blocks_goes_on(later):
    def stop_among_the_distances(progress):
        if progress.phase == "distances":
            stopped.stop_requested = True

    write_long()
    with pytest.raises(Interrupted):
        stopped = Monitor(stop_among_the_distances)
        run_tree(request_for("tree", "a.fa", "t.nwk", **TIGHT), stopped)
    run_tree(request_for("tree", "a.fa", "t.nwk", **later), resumed := Monitor())
    assert Path("t.nwk").read_text() == newick_of("a.fa", held := Monitor(), **JOINED)
    assert resumed.warnings == held.warnings
    assert resumed.counts["site_blocks_summed"] == (2 if later else 0)


def test_blocks_that_come_back_from_the_spool_are_the_same():
    write_long(taxa=10)
    expected = matrix_of("a.fa")[1]
    workspace = Workspace(Workdir(Path("work")), Monitor())
    with leaves_of("a.fa", **TIGHT) as (source, _), workspace.stack:
        (offer,) = source.offers(0, Monitor())
        # With no room, each band has one row, and so wants every block again.
        leaves = offer.leaves(Placement("disk", False, 1, 0), workspace)
        assert np.array_equal(whole(leaves.rows), expected)
    assert workspace.monitor.counts["site_blocks_summed"] >= 20


def test_runs_of_gaps_cannot_be_summed_and_the_memory_is_named():
    write_long(columns=1_000_000)
    with pytest.raises(ResourceError, match=r"onegap.* need at least 35\dM"):
        matrix_of("a.fa", model="onegap", **TIGHT)


@pytest.mark.thorough
def test_five_chromosomes_stay_inside_the_budget():
    write_long(columns=17_000_000, taxa=5)
    done = ninja("tree", "a.fa", "--memory", "512M", "--report", "r.json")
    assert json.loads(Path("r.json").read_text())["peak_memory"] < 512 << 20
    assert done.stdout == ninja("tree", "a.fa", "--memory", "3G").stdout
