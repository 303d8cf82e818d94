"""Matrices in which some pairs have no distance."""

import itertools
from pathlib import Path

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

import ninja_py
from bench.tree_scores import missed
from ninja_py.errors import InputError
from ninja_py.monitor import Monitor
from tests.cli.in_process import ninja_here
from tests.helpers import as_phylip, edges, newick_of, write
from tests.jobs.test_resuming import stop
from tests.methods.placement.data import KINDS, gene, paths_of, saved


def measured(taxa=120, seed=1):
    names, letters, _, truth = gene(taxa, seed=seed)
    return names, ninja_py.distance_matrix(saved("dna", names, letters)).matrix, truth


def without(matrix, is_unknown):
    is_unknown = is_unknown | is_unknown.T
    return np.where(is_unknown & ~np.eye(len(matrix), dtype=bool), np.nan, matrix)


def scattered(matrix, share=0.1):
    return without(matrix, np.triu(np.random.default_rng(0).random(matrix.shape) < share))


def far(matrix):
    return without(matrix, matrix > np.quantile(matrix, 0.8))


def lower(i, n):
    return range(i)


def as_pairs(names, matrix, order):
    """The lines of the known pairs."""
    n = len(names)
    pairs = {
        "upper": itertools.combinations(range(n), 2),
        "lower": ((i, j) for i in range(n) for j in range(i)),
        "square": itertools.product(range(n), repeat=2),
        "shuffled": np.random.default_rng(0).permutation(list(itertools.combinations(range(n), 2))),
    }[order]
    return [f"{names[i]}\t{names[j]}\t{matrix[i, j]}\n" for i, j in pairs if matrix[i, j] >= 0]


@pytest.mark.parametrize("hide", [scattered, far])
def test_unknown_pairs_do_little_harm_however_the_matrix_is_kept(hide):
    names, matrix, truth = measured()
    holed, notes = hide(matrix), []
    newick = newick_of(
        write("m", as_phylip(holed, names)), monitor := Monitor(on_note=notes.append)
    )
    assert missed(newick, truth) < missed(newick_of("a.fa"), truth) + 0.06
    estimated, placed = monitor.counts["pairs_estimated"], monitor.counts["taxa_placed"]
    assert 0 <= np.isnan(holed).sum() // 2 - estimated <= placed * len(names) and placed < 5
    assert f"estimated from the tree: {estimated:,}" in "".join(notes) and not monitor.warnings

    np.save("m.npy", holed)
    write("m.npy.labels.txt", "\n".join(names))
    write("lower", as_phylip(holed, names, lower).replace("nan", "NA"))
    write("coded", as_phylip(holed, names).replace("nan", "999"))
    assert {newick} == {
        newick_of("m.npy", threads=1),
        newick_of("lower", threads=3),
        newick_of("lower", store="hdf5", audit=2),
        newick_of("coded", missing_codes=999),
    }


def test_the_few_taxa_that_account_for_them_are_placed():
    names, matrix, truth = measured()
    is_unknown = np.zeros(matrix.shape, bool)
    is_unknown[:4] = np.random.default_rng(0).random((4, len(names))) < 0.3
    write("m", as_phylip(without(matrix, is_unknown), names))
    newick = newick_of("m", monitor := Monitor())
    assert (monitor.counts["taxa_placed"], monitor.counts["pairs_estimated"]) == (4, 0)
    backbone = ninja_py.build_tree(matrix[4:, 4:], names=names[4:]).newick()
    assert paths_of(newick, names[4:]) == pytest.approx(paths_of(backbone, names[4:]), rel=1e-5)
    assert missed(newick, truth) < missed(newick_of("a.fa"), truth) + 0.05
    newick_of("m", monitor := Monitor(), fragments="join")
    assert not monitor.counts["taxa_placed"] and monitor.counts["pairs_estimated"]


@pytest.mark.parametrize("options", [{"refine": "spr"}, {"method": "bionj"}, {"method": "stc"}])
def test_other_methods_take_the_estimates(options):
    names, matrix, truth = measured()
    newick = ninja_py.build_tree(scattered(matrix), names=names, **options).newick()
    assert missed(newick, truth) < 0.15


def test_missing_keeps_its_meaning():
    names, matrix, _ = measured(30)
    filled = ninja_py.build_tree(np.nan_to_num(far(matrix), nan=0.75), names=names)
    assert ninja_py.build_tree(far(matrix), names=names, missing=0.75).newick() == filled.newick()


def test_a_pair_that_is_known_one_way_is_known():
    names, matrix, _ = measured(30)
    holed = np.where(np.triu(np.isnan(scattered(matrix))), np.nan, matrix)
    assert ninja_py.build_tree(holed, names=names).newick() == newick_of("a.fa")


@pytest.mark.parametrize("options", [{}, {"store": "zarr"}])
def test_zeros_among_identities_are_pairs_that_are_too_far(options):
    names, matrix, _ = measured(40)
    identities = np.round(100 - 20 * far(matrix), 2)
    text = as_phylip(identities, names, lower)
    expected = newick_of(write("fastani", text.replace("nan", "NA")), similarity=True)
    skani = write("skani", text.replace("nan", "0.00"))
    assert newick_of(skani, similarity=True, **options) == expected


def test_groups_with_no_known_distance_are_refused_by_name_and_the_remedy_serves():
    names, matrix, _ = measured(30)
    is_apart = np.arange(30) < 3
    write("m", as_phylip(without(matrix, is_apart[:, None] != is_apart), names))
    named = ", ".join(map(repr, names[:3]))
    with pytest.raises(InputError, match=rf"between some taxa \({named}\) .*--missing VALUE"):
        newick_of("m")
    sides = set(edges(newick_of("m", missing=1.5)))
    assert sides & {frozenset(names[:3]), frozenset(names[3:])}


def test_a_taxon_with_no_distance_is_left_out_and_named():
    names, matrix, _ = measured(30)
    expected = ninja_py.build_tree(matrix[1:, 1:], names=names[1:])
    matrix[0, 1:] = matrix[1:, 0] = np.nan
    tree = ninja_py.build_tree(matrix, names=names)
    assert tree.newick() == expected.newick()
    assert tree.warnings == [f"Left out 1 taxon with no known distance: {names[0]!r}"]


ORDERS = ["upper", "lower", "square", "shuffled"]


@pytest.mark.parametrize(
    ("hide", "order"),
    [*((far, order) for order in ORDERS), (scattered, "upper"), (scattered, "square")],
)
def test_a_list_may_lack_pairs(hide, order):
    names, matrix, truth = measured()
    newick = newick_of(write("p", "".join(as_pairs(names, hide(matrix), order))))
    assert missed(newick, truth) < 0.15


@pytest.mark.parametrize("hide", [np.copy, far])
@pytest.mark.parametrize("order", ORDERS)
def test_a_list_that_was_cut_short_stops_the_job(order, hide):
    names, matrix, _ = measured(40)
    lines = as_pairs(names, hide(matrix), order)
    for share in (0.5, 0.9):
        write("p", "".join(lines[: int(share * len(lines))]))
        with pytest.raises(InputError, match=r"cut short.*--assume-whole"):
            newick_of("p")
    assert newick_of("p", assume_whole=True).count(",") > 30


@given(st.sampled_from(ORDERS), st.integers(0, 10_000), st.booleans(), st.integers(0, 1))
def test_a_misspelt_name_stops_the_job(order, line, throughout, column):
    names, matrix, _ = measured(12)
    rows = [line.split("\t") for line in as_pairs(names, matrix, order)]
    chosen = rows[line % len(rows)]
    name = chosen[column]
    for row in rows if throughout else [chosen]:
        row[column] = row[column].replace(name, f"{name}x") if row[column] == name else row[column]
    is_everywhere = not any(name in row[:2] for row in rows)
    # With every pair there, it is a taxon that is given twice, or by another name.
    if not is_everywhere and not (order == "square" and throughout):
        with pytest.raises(InputError, match="spelled one way"):
            newick_of(write("p", "".join(map("\t".join, rows))))


@pytest.mark.parametrize(("phase", "done"), [("placing", 20), ("row sums", 0), ("joining", 30)])
def test_a_stopped_job_goes_on(phase, done):
    names, matrix, _ = measured()
    holed = scattered(matrix, 0.2)
    holed[0, 30:] = holed[30:, 0] = np.nan
    expected = newick_of(write("m", as_phylip(holed, names)))
    for _ in range(2):
        stop("m", phase, done, store="zarr")
    assert newick_of("m", store="zarr") == expected


@pytest.mark.parametrize("kind", KINDS)
@pytest.mark.parametrize("ending", ["tsv", "phy", "npy", "zarr", "h5"])
def test_dist_writes_a_pair_that_shares_no_site_as_missing(kind, ending):
    names, _, cut, _ = gene(15)
    has_data = (cut != ord("-")).astype(int)
    ninja_here("dist", saved(kind, names, cut), "-o", f"m.{ending}")
    assert np.array_equal(
        np.isnan(ninja_py.distance_matrix(f"m.{ending}").matrix), has_data @ has_data.T == 0
    )
    assert ending != "tsv" or "\tNA" in Path("m.tsv").read_text()


def test_our_own_matrix_of_fragments_gives_a_tree():
    names, _, cut, truth = gene()
    ninja_here("dist", saved("dna", names, cut), "-o", "m.tsv")
    assert missed(newick_of("m.tsv", monitor := Monitor()), truth) < 0.45
    assert not monitor.warnings


def test_a_list_that_lost_the_lines_of_one_thread_stops_the_job():
    names, matrix, _ = measured(16)
    lines = [
        line for line in as_pairs(names, far(matrix), "square") if line.split()[1] in names[:7]
    ]
    with pytest.raises(InputError, match="cut short"):
        newick_of(write("p", "".join(lines)))
