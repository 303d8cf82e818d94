"""Genotypes that are larger than the budget give the same bits, however they are interrupted."""

import random
from pathlib import Path

import numpy as np
import pytest

from ninja_py import build_tree, nearest
from ninja_py.errors import Interrupted, WorkdirError
from ninja_py.formats.trees.newick import format_tree
from ninja_py.inputs.base import Placement
from ninja_py.jobs.request import Request
from ninja_py.jobs.workdir.directory import Workdir
from ninja_py.jobs.workspace import Workspace
from ninja_py.monitor import Monitor
from ninja_py.options import Options
from ninja_py.pipeline.tree import run_tree
from ninja_py.tools.clustering import Wanted, run_cluster
from ninja_py.tools.neighbours import Query, run_nearest
from tests.distances.plain_calls import dosage_distances, random_dosages, write_plink
from tests.helpers import leaves_of, matrix_of, newick_of, ninja, whole
from tests.jobs.kills import kill_and_resume

SAMPLES, SITES, REPEATS = 90, 5120, 24
# The packed data would leave too little room for rows.
SMALL = "330M"


def write_long(stem, dosages):
    """A set with these sites over and over, which changes no distance."""
    bed = Path(write_plink(stem, dosages))
    bed.write_bytes(bed.read_bytes()[:3] + bed.read_bytes()[3:] * REPEATS)
    bed.with_suffix(".bim").write_text("1 s 0 1 A C\n" * dosages.shape[1] * REPEATS)
    return str(bed)


@pytest.fixture(scope="module")
def dosages():
    dosages = random_dosages(SAMPLES, SITES)
    dosages[[40, 77]] = dosages[3]
    return dosages


@pytest.fixture(scope="module")
def bed(dosages, tmp_path_factory):
    return write_long(tmp_path_factory.mktemp("long") / "a", dosages)


class StopsAfter(Monitor):
    """Asks the job to stop once it has summed so many blocks."""

    def __init__(self, blocks):
        super().__init__()
        self._blocks = blocks

    def update(self, done):
        self.stop_requested = self.counts["site_blocks_summed"] >= self._blocks
        super().update(done)


def test_summed_distances_equal_their_plain_twin(bed, dosages):
    _, matrix = matrix_of(bed, monitor := Monitor(), memory=SMALL)
    assert monitor.counts["site_blocks_summed"] > 20
    assert np.array_equal(matrix, dosage_distances(dosages))


@pytest.mark.parametrize(
    "options",
    [
        {"collapse_identical": True, "store": "hdf5"},
        pytest.param({"bootstrap": 2, "threads": 1}, marks=pytest.mark.thorough),
        pytest.param({"method": "stc", "leaf_rows": "computed"}, marks=pytest.mark.thorough),
    ],
    ids=str,
)
def test_the_tree_does_not_depend_on_the_budget(bed, options):
    monitor = Monitor()
    assert newick_of(bed, monitor, memory=SMALL, **options) == newick_of(bed, **options)
    assert monitor.counts["site_blocks_summed"]


def test_clusters(bed):
    request = Request("cluster", bed, Path("c.tsv"), Options(memory=SMALL))
    clusters = run_cluster(request, monitor := Monitor(), Wanted([0])).levels[0].clusters
    assert monitor.counts["site_blocks_summed"]
    assert np.flatnonzero(clusters == clusters[3]).tolist() == [3, 40, 77]
    assert clusters.max() == SAMPLES - 3


def test_a_stopped_job_keeps_the_blocks_that_it_had_summed(bed, dosages):
    def request(path):
        return Request("tree", path, Path("t.nwk"), Options(memory=SMALL), Path("work"))

    with pytest.raises(Interrupted):
        run_tree(request(bed), StopsAfter(11))
    built = run_tree(request(bed), monitor := Monitor())
    assert monitor.counts["site_blocks_summed"] == 30 - 11
    assert format_tree(built.tree) == newick_of(write_plink("short", dosages))

    with pytest.raises(Interrupted):
        run_tree(request(write_long("changed", dosages)), StopsAfter(1))
    with pytest.raises(WorkdirError, match="has changed"):
        run_tree(request(write_long("changed", dosages[:, ::-1])), Monitor())


@pytest.mark.thorough
def test_chromosomes_that_are_killed_while_they_are_summed(bed, dosages):
    options = [write_plink("other", dosages), "--memory", "331M"]
    expected = newick_of("other.bed")
    kills = kill_and_resume(bed, options, expected, random.Random(1), ["distances"], 3)
    assert kills["distances"]


@pytest.mark.thorough
def test_a_job_in_parts_leaves_the_summing_to_its_join(bed, dosages):
    files = bed, write_plink("other", dosages[::-1])
    ninja("plan", *files, "-o", "t.nwk", "--workdir", "work", "--parts", 2, "--memory", "331M")
    ninja("part", "work", 1)
    ninja("finish", "work")
    assert Path("t.nwk").read_text() == build_tree(files).newick()


@pytest.mark.parametrize("rows", [(1000, 7, 30), (7, 30, 1000)])
def test_bands_of_any_height_with_a_stop_after_every_block(dosages, rows):
    dosages = np.tile(dosages[20:80], 2)
    dosages[[17, 59]] = dosages[2]
    path = write_plink("a", dosages)
    request = Request("tree", path, Path("t.nwk"), Options())
    with leaves_of(path) as (source, _):
        offer = source.offers(0, Monitor())[-1]
        for turn in range(100):
            workspace = Workspace(Workdir(Path("work")), StopsAfter(1 if turn < 12 else 1000))
            workspace.make_resumable(request)
            # Its least memory is for a band of all 60 rows, each of which has 64 sums of two kinds.
            spare = offer.making_bytes + (rows[turn // 4 % 3] - 60) * (2 * 8 * 64 + 12 * 60)
            try:
                leaves = offer.leaves(Placement("disk", False, 2, spare), workspace)
                break
            except Interrupted:
                workspace.stack.close()
                workspace.workdir.close()
    with workspace.stack:
        matrix = whole(leaves.rows)
    workspace.workdir.close()
    assert turn >= 3
    assert np.array_equal(matrix, dosage_distances(dosages))


def test_nearest_makes_no_matrix_of_data_that_do_not_fit(bed):
    request, rows = Request("nearest", bed, None, Options(memory=SMALL)), []
    run_nearest(request, monitor := Monitor(), Query(["t3"], count=4), rows)
    assert monitor.choices["rows"] == "computed" and not monitor.counts["site_blocks_summed"]
    assert [row[1] for row in rows] == nearest(bed, ["t3"], count=4).columns["neighbour"]
