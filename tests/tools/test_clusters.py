"""`cluster` at several cutoffs, and week after week."""

import csv
import json
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
from hypothesis import given
from hypothesis import strategies as st
from scipy.cluster.hierarchy import fcluster, linkage
from scipy.spatial.distance import squareform

from ninja_py import InputError, OptionError, cluster, distance_matrix
from tests.cli.in_process import ninja_here
from tests.helpers import as_fasta, shared, simulated, write


def on_a_line(places):
    """A matrix whose taxa are named after where they stand."""
    names = [f"p{place}" for place in places]
    return pd.DataFrame(np.abs(np.subtract.outer(places, places)).astype(float), names, names)


def week(places, previous=None, cutoff=1):
    found = cluster(on_a_line(places), cutoff, previous=previous, no_similarity=True)
    return found, dict(zip(*list(found.columns.values())[:2], strict=True))


def rows_in(path):
    return list(csv.reader(Path(path).read_text().splitlines(), delimiter="\t"))


@given(st.integers(0, 999), st.lists(st.integers(0, 9), min_size=1, max_size=4, unique=True))
def test_each_cutoff_equals_scipy_and_each_diameter_a_plain_one(seed, cutoffs):
    random = np.random.default_rng(seed)
    points = random.integers(0, 25, (random.integers(2, 70), 2))
    matrix = np.abs(points[:, None] - points).sum(axis=2).astype(float)
    found = cluster(matrix, cutoffs, summary=True, missing_codes="none", no_similarity=True)
    summary = pd.DataFrame(found.summary.columns).set_index(["cutoff", "cluster"])
    for cutoff in cutoffs:
        theirs = fcluster(linkage(squareform(matrix), "single"), cutoff, "distance")
        ours = np.array(found.columns[f"cluster_{cutoff}"])
        assert ours.tolist() == list(map(str, pd.factorize(theirs)[0]))
        plain = {k: [(ours == k).sum(), matrix[ours == k][:, ours == k].max()] for k in set(ours)}
        assert summary.loc[cutoff].T.to_dict("list") == plain


def test_each_column_is_what_its_cutoff_gives_alone_among_copies_and_poor_samples():
    records = Path(simulated("outbreak", 150, 300)).read_text().split(">")[1:]
    letters = ["".join(record.split()[1:]) for record in records]
    write("a.fa", as_fasta([*letters, *("N" * 150 + each[150:] for each in letters[:20:2])]))
    job = "cluster", "a.fa", "--model", "count"
    ninja_here(*job, "--cutoff", "2,0,1", "-o", "all.tsv", "--summary", "s.csv", "--report", "r")
    header, *rows = rows_in("all.tsv")
    assert header == ["name", "cluster_2", "cluster_0", "cluster_1"]
    matrix, summary = distance_matrix("a.fa", model="count").matrix, pd.read_csv("s.csv")
    for column, cutoff in enumerate((2, 0, 1), 1):
        lines = ninja_here(*job, "--cutoff", cutoff).stdout.splitlines()
        assert sorted(lines) == sorted(f"{row[column]}\t{row[0]}" for row in rows)
        labels = np.array([int(row[column]) for row in rows])
        for each in summary[summary.cutoff == cutoff].itertuples():
            assert each.diameter == matrix[labels == each.cluster][:, labels == each.cluster].max()
    report = json.loads(Path("r").read_text())
    assert (report["model"], report["taxa"]) == ("count", 160) and report["taxa_alone"]["0"]


def test_a_merged_cluster_takes_the_name_of_its_largest_part_and_that_is_reported():
    on_a_line([0, 2, 3, 9]).to_csv("one.csv"), on_a_line([20, 0, 1, 2, 3, 9]).to_csv("two.csv")
    job = "--no-similarity", "--cutoff", 1
    assert ninja_here("cluster", "one.csv", *job, "-o", "c").stdout == ""
    done = ninja_here(
        "cluster", "two.csv", *job, "--previous", "c", "--summary", "s", "--report", "r"
    )
    assert done.stdout == "4\tp20\n1\tp0\n1\tp1\n1\tp2\n1\tp3\n2\tp9\n"
    assert "Merged:  1, 0 into 1" in done.stderr and "Warning" not in done.stderr
    assert rows_in("s")[:2] == [
        ["cutoff", "cluster", "size", "diameter", "added", "previous"],
        ["1", "1", "4", "3", "1", "1+0"],
    ]
    assert json.loads(Path("r").read_text())["clusters"]["1"]["merges"] == {"1": ["1", "0"]}


@given(st.integers(0, 999), st.booleans())
def test_no_name_ever_comes_back(seed, samples_go):
    random, table, before, used = np.random.default_rng(seed), None, {}, set()
    waiting, places = random.permutation(40).tolist(), []
    for _ in range(8):
        places = [place for place in places if not samples_go or random.random() < 0.6] or places
        places = random.permutation([*places, waiting.pop(), waiting.pop(), waiting.pop()]).tolist()
        table, labels = week(places, table)
        assert labels.pop("#retired", None) is None or samples_go
        for label in set(labels.values()):
            parts = [before[name] for name in labels if labels[name] == label and name in before]
            assert label in parts or label not in used
            assert samples_go or parts.count(label) == max(map(parts.count, parts), default=0)
        before, used = labels, used | set(labels.values())


def test_the_larger_piece_of_a_split_keeps_the_name():
    assert week([0, 2, 3], week([0, 1, 2, 3])[0])[1] == {"p0": "4", "p2": "0", "p3": "0"}


@pytest.mark.parametrize(
    "content",
    [
        "7\tp0\nOutbreak A\tp5\n",
        "name\tcluster_3\tcluster_1\np0\t1\t7\np5\t2\tOutbreak A\n",
        "\ufeffWeek 3;;\r\nhost;Cluster_1;name\r\ncow;7;p0\r\npig;Outbreak A;p5\r\n;;\r\n",
        ",name,cluster_1.0\n0,p0,7.0\n1,p5,Outbreak A\n",
        "sample,group\np0,7\np5,Outbreak A\n",
    ],
)
def test_last_weeks_table_as_users_save_it(content):
    assert week([0, 5, 9], write("last", content))[1] == {"p0": "7", "p5": "Outbreak A", "p9": "8"}


def test_samples_may_be_named_by_numbers():
    matrix = on_a_line([0, 5, 6, 9]).to_numpy()
    found = cluster(
        matrix, 1, previous=write("last", "3\t0\n1\t1\n1\t2\n0\t9\n"), no_similarity=True
    )
    assert found.columns["cluster_1"] == ["3", "1", "1", "4"]


@pytest.mark.parametrize(
    ("content", "cutoffs", "message"),
    [
        ("0\tp0\n1\tp5\n", [1, 2], "give it a header, with 'name'"),
        ("name\tcluster_4\np0\t0\n", 1, "those of --cutoff 4"),
        ("0\tx\n", 1, "no sample of the input"),
        ("0\tp0\n1\tp0\n", 1, "two rows that disagree"),
    ],
)
def test_a_table_that_cannot_be_last_weeks_is_refused(content, cutoffs, message):
    with pytest.raises(InputError, match=message):
        week([0, 5, 9], write("last", content), cutoffs)


def test_no_output_replaces_last_weeks_table():
    write("a.fa", as_fasta(["ACGT", "ACGA"])), write("last", "0\tt0\n")
    for flag in ("-o", "--summary", "--report"):
        ninja_here("cluster", "a.fa", "--cutoff", 0, "--previous", "last", flag, "last", code=2)
    assert Path("last").read_text() == "0\tt0\n"


def test_a_cutoff_in_differences_stops_under_a_default_model_of_shares():
    write("a.fa", as_fasta(["ACGTACGTACGTACGT", "ACGTACGTACGTACGA", "ACGTACGTACGTTTTA"]))
    job = "cluster", "a.fa", "--cutoff", 2
    assert "add --model count" in ninja_here(*job, code=1).stderr
    done = ninja_here(*job, "--model", "count")
    assert done.stdout == "0\tt0\n0\tt1\n1\tt2\n" and "model count" in done.stderr
    assert ninja_here(*job, "--model", "k2p").stdout == "0\tt0\n0\tt1\n0\tt2\n"


@pytest.mark.parametrize("cutoff", ["0,03", "4,", "-1", "nan", [], None])
def test_bad_cutoffs(cutoff):
    with pytest.raises(OptionError, match="--cutoff"):
        cluster("absent.fa", cutoff)


def test_thirty_new_isolates_rename_no_old_cluster():
    path = shared("profiles/listeria-cgmlst.tsv.xz")
    names = [f"sample_{k:04}" for k in range(31, 866)]
    old = cluster(path, [4, 7, 14], samples=names)
    new = pd.DataFrame(cluster(path, [4, 7, 14], previous=old).columns).set_index("name")
    changed = new.loc[names] != pd.DataFrame(old.columns).set_index("name")
    assert changed.sum().max() <= 5
