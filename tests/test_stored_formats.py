"""What every released format version stored must still open. Never change `stored/`; add to it."""

import shutil
from pathlib import Path

import pytest

from ninja_py.jobs.workdir.directory import FORMAT_VERSION
from ninja_py.monitor import Monitor
from ninja_py.storage.backends import STORE_VERSION
from ninja_py.tuning import Tuning
from tests.helpers import assert_same_tree, newick_of

STORED = Path(__file__).parent / "stored"


@pytest.fixture(params=range(1, max(FORMAT_VERSION, STORE_VERSION) + 1))
def version(request):
    shutil.unpack_archive(STORED / f"version-{request.param}.zip")


@pytest.mark.parametrize("store", ["d.zarr", "d.h5"])
def test_a_distance_store_opens(version, store):
    assert_same_tree(newick_of(store), Path("nj.nwk").read_text())


# The sample's folder, the job that it is of, and the file with that job's tree.
SINCE_VERSION = {
    1: [
        ("reading", "m.phy", {}, "nj"),
        ("joining", "a.fa", {}, "nj"),
        ("bionj", "m.phy", {"method": "bionj"}, "bionj"),
        ("fnj", "m.phy", {"method": "fnj"}, "fnj"),
        ("refining", "a.fa", {"refine": "bnni"}, "bnni"),
        ("parts", "a.fa", {"bootstrap": 4}, "bootstrap"),
    ],
    2: [
        ("upgma", "a.fa", {"method": "upgma"}, "upgma"),
        ("wide", "a.fa", {"layout": "2n"}, "nj"),
        ("profiles", "p.tsv", {}, "profiles"),
        ("regrafting", "a.fa", {"refine": "spr"}, "spr"),
        ("summing", "a.fa", {}, "nj"),
        ("rebuilding", "a.fa", {}, "nj"),
    ],
    3: [("triangle", "a.fa", {}, "nj")],
}
# Format 4 changed none of those states, and its sample has only a few of them.
IN_VERSION_4 = [
    *(case for case in SINCE_VERSION[1] if case[0] in ("reading", "joining", "refining")),
    ("placing", "cut.fa", {}, "placed"),
    ("growing", "holes.phy", {}, "estimated"),
    ("estimating", "holes.phy", {}, "estimated"),
    ("likelihood", "a.fa", {"refine": "ml", "support": "local"}, "likelihood"),
    ("spanning", "a.fa", {"method": "mst"}, "spanning"),
]


@pytest.mark.parametrize(
    ("version", "work", "source", "options", "expected"),
    [
        (version, *case)
        for since, cases in SINCE_VERSION.items()
        for version in range(since, 4)
        for case in cases
    ]
    + [(4, *case) for case in IN_VERSION_4],
    indirect=["version"],
)
def test_a_work_directory_goes_on(version, work, source, options, expected):
    # As in a job of thousands of taxa.
    tuning = Tuning(fewest_taxa_for_pair_pass=0)
    Path(work).rename("tree.nwk.ninja-work")
    notes = []
    assert (
        newick_of(source, Monitor(on_note=notes.append), tuning=tuning, **options)
        == Path(f"{expected}.nwk").read_text()
    )
    assert "Resuming from tree.nwk.ninja-work" in notes
