"""Small files that were once misread or refused, and the right outcome of each."""

import csv
import re
from pathlib import Path

import pytest

from ninja_py.errors import InputError
from ninja_py.monitor import Monitor
from tests.helpers import assert_same_tree, newick_of, write

FOLDER = Path(__file__).parent / "trouble"
EXPECTED = (FOLDER / "expected.nwk").read_text()
NAMES = ["alpha", "beta", "gamma", "delta", "eps", "zeta"]
ROWS = list(csv.reader((FOLDER / "expected.tsv").read_text().splitlines()[1:], delimiter="\t"))


@pytest.mark.parametrize("row", ROWS, ids=lambda row: f"{row[0]} {row[1]}")
def test_the_expected_outcome(row):
    name, flags, outcome, words = [*row, ""][:4]
    options = {
        flag.replace("-", "_"): value or True
        for flag, value in re.findall(r"--(\S+) ?([^-\s]\S*)?", flags)
    }
    # By default their fragments are placed, with nothing to warn of.
    options["fragments"] = "join" if outcome == "warned" else "place"
    try:
        newick = newick_of(FOLDER / name, monitor := Monitor(), **options)
        said = " ".join(monitor.warnings)
    except InputError as error:
        newick, said = None, str(error)
    if outcome == "shape":
        newick = re.sub(r"'virus/Far Land/(\w+)/2021\|ID_\d'", r"\1", newick)
    if outcome in ("tree", "shape") or (outcome == "tree-or-refused" and newick):
        assert newick, said
        assert_same_tree(newick, EXPECTED)
    else:
        assert outcome == "warned" or newick is None
        said = said.replace(str(FOLDER / name), "").lower()
        assert all(word in said for word in words.split()), said


@pytest.mark.parametrize(
    "name", ["dots-mean-same.phy", "protein-declared.nex", "stacks-footer.phy", "aligned.msf"]
)
def test_what_is_no_guess_gets_no_warning(name):
    newick_of(FOLDER / name, monitor := Monitor(), model="p")
    assert monitor.warnings == []


def test_following_the_advice_on_xmfa():
    # With no comments at its top, and the end of its first block far down.
    text = re.sub(r"(?m)^#.*\n", "", (FOLDER / "core.xmfa").read_text())
    write("bare", text.replace("\n", "\n" * 100_000, 1))
    with pytest.raises(InputError, match="--format xmfa"):
        newick_of("bare")
    with pytest.raises(InputError, match="--names FILE"):
        newick_of("bare", format="xmfa")
    write("names", "\n".join(NAMES))
    assert_same_tree(newick_of("bare", format="xmfa", names="names", model="p"), EXPECTED)
    assert_same_tree(newick_of(FOLDER / "core.xmfa", names="names", model="p"), EXPECTED)


def test_following_the_other_advice_on_names_with_spaces():
    newick = newick_of(FOLDER / "names-with-spaces.fa", model="p", duplicate_names="rename")
    renamed = re.sub(r"virus/Far(?:_(\d))?", lambda name: NAMES[int(name[1] or 1) - 1], newick)
    assert_same_tree(renamed, EXPECTED)
