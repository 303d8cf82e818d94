from pathlib import Path

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from ninja_py import NinjaWarning, distance_matrix, nearest
from tests.cli.in_process import ninja_here
from tests.helpers import as_fasta, leftovers, simulated, write


def rows_of(table):
    return list(zip(*table.columns.values(), strict=True))


def plain_nearest(matrix, names, asked, count, within):
    rows = []
    for i in asked:
        near = sorted((d, j) for j, d in enumerate(matrix[i].tolist()) if j != i and d <= within)
        rows += [(names[i], names[j], d) for d, j in near[:count]]
    return rows


@given(st.integers(0, 999), st.sampled_from([None, 1, 3, 99]), st.sampled_from([None, 0, 4]))
def test_it_equals_a_sort_of_the_matrix_with_ties_and_unknown_pairs(seed, count, within):
    random = np.random.default_rng(seed)
    half = np.tril(random.choice([*range(9), np.nan], (30, 30)), -1)
    asked, names = random.permutation(30)[:5].tolist(), list(map(str, range(30)))
    found = nearest(half + half.T, asked, count=count, within=within, no_similarity=True)
    count = count or (10 if within is None else None)
    most = np.inf if within is None else within
    assert rows_of(found) == plain_nearest(half + half.T, names, asked, count, most)


def test_each_close_pair_is_listed_once_and_no_matrix_is_stored():
    whole = distance_matrix(simulated("outbreak", 1100, 100), model="count")
    phases = []
    found = nearest(
        "a.fa", within=0, model="count", progress=lambda step: phases.append(step.phase)
    )
    later, earlier = np.nonzero(np.tril(whole.matrix <= 0, -1))
    pairs = [(whole.names[i], whole.names[j], 0) for i, j in zip(later, earlier, strict=True)]
    assert rows_of(found) == pairs and "distances" not in phases


@pytest.mark.parametrize("of", ["=c,d", "list", "new.fa"])
def test_the_command_takes_names_a_list_or_the_file_of_the_new_ones(of):
    write("old.fa", as_fasta(["AAAAAAAA", "AAAAAACC"], ["a", "b,1"]))
    write("new.fa", as_fasta(["AAAAAAAC", "AAAAACCC"], ["=c", "d"])), write("list", "=c\nd\n")
    job = "nearest", "old.fa", "new.fa", "--model", "count", "--of", of, "--count", 2
    ninja_here(*job, "-o", "n.csv")
    expected = 'name,neighbour,distance\n\'=c,a,1\n\'=c,"b,1",1\nd,"b,1",1\nd,\'=c,2\n'
    assert Path("n.csv").read_text() == expected


def test_a_poorly_typed_sample_is_not_everybodys_nearest():
    write("a.fa", as_fasta(["ACGTACGTAA", "ACGTACGTCC", "ACGTACGGGG", "ACGTNNNNNN"]))
    assert rows_of(nearest("a.fa", "t0", count=1, model="count")) == [("t0", "t1", 2)]
    joined = nearest("a.fa", "t0", count=1, model="count", fragments="join")
    assert rows_of(joined) == [("t0", "t3", 0)]
    with pytest.warns(NinjaWarning, match="further than they seem: 't3'"):
        assert rows_of(nearest("a.fa", within=0, model="count"))[0] == ("t3", "t0", 0)


@pytest.mark.parametrize(
    ("options", "message", "code"),
    [
        ("--of t0,t9", "no taxon is named 't9'", 1),
        ("--of new.txt", "give --of a file", 1),
        ("--within 3", "add --model count", 1),
        ("--count 0", "from 1 up", 2),
        ("--of list -o list", "uses this file already", 2),
    ],
)
def test_refusals(options, message, code):
    write("a.fa", as_fasta(["ACGTACGT", "ACGTACGA"])), write("list", "t0\n")
    assert message in ninja_here("nearest", "a.fa", *options.split(), code=code).stderr
    assert leftovers() == ["a.fa", "list"]
