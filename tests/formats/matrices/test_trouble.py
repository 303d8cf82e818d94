"""Small matrices that were once misread or wrongly refused, each with its right outcome."""

import csv
from pathlib import Path

import pytest

from ninja_py.errors import InputError
from ninja_py.monitor import Monitor
from tests.helpers import assert_same_tree, edges, newick_of

FOLDER = Path(__file__).with_name("trouble")
EXPECTED = (FOLDER / "expected.nwk").read_text()
CASES = list(csv.DictReader((FOLDER / "expected.tsv").read_text().splitlines(), delimiter="\t"))


def as_options(flags):
    settings = [setting.split() for setting in flags.split("--")[1:]]
    return {name.replace("-", "_"): value[0] if value else True for name, *value in settings}


@pytest.mark.parametrize("case", CASES, ids=lambda case: f"{case['file']} {case['options']}")
def test_the_outcome(case):
    outcome, monitor, path = case["outcome"], Monitor(), FOLDER / case["file"]
    try:
        newick = newick_of(path, monitor, **as_options(case["options"]))
    except InputError as refusal:
        assert outcome in ("refused", "tree-or-refused", "warned"), refusal
        said = str(refusal)
    else:
        assert outcome != "refused"
        said = " ".join(monitor.warnings)
        if outcome != "warned":
            assert said == ""
            lengths = [sorted(edges(tree).values()) for tree in (newick, EXPECTED)]
            assert lengths[0] == pytest.approx(lengths[1], abs=1e-6)
            if outcome != "shape":
                assert_same_tree(newick, EXPECTED)
            return
    assert all(word in said.replace(str(path), "").lower() for word in case["words"].split())


@pytest.mark.parametrize(
    "name", ["dashing2-default.tsv", "kmerdb-ani.csv", "clustal.pim", "pairs-headed-ani.csv"]
)
def test_similarities_give_the_tree_with_the_flag_that_was_advised(name):
    assert_same_tree(newick_of(FOLDER / name, monitor := Monitor(), similarity=True), EXPECTED)
    assert monitor.warnings == []


@pytest.mark.parametrize("name", ["dashing2-default.tsv", "kmerdb-ani.csv", "pairs-headed-ani.csv"])
def test_no_similarity_overrules_the_suspicion(name):
    newick = newick_of(FOLDER / name, monitor := Monitor(), no_similarity=True)
    assert monitor.warnings == [] and max(edges(newick).values()) > 0.4


@pytest.mark.parametrize("name", ["mafft.hat2", "plink.mdist.bin"])
def test_these_are_read_and_not_only_named(name):
    assert_same_tree(newick_of(FOLDER / name), EXPECTED)


def test_symmetrize_does_not_halve_a_square_with_an_empty_half():
    assert_same_tree(newick_of(FOLDER / "square0.mdist", symmetrize=True), EXPECTED)
