"""Every join is a minimum, and nothing but the input and the method decides the tree."""

from contextlib import ExitStack, nullcontext
from itertools import chain

import numpy as np
import pytest
import skbio
from hypothesis import given
from hypothesis import strategies as st

from ninja_py.errors import AuditError
from ninja_py.formats.trees.newick import format_tree
from ninja_py.monitor import Monitor
from ninja_py.nj.audit import Audit
from ninja_py.nj.search.reach import find_least
from ninja_py.registry.joining import SEARCHES
from ninja_py.trees.join_table import JoinTable
from tests import plain
from tests.helpers import assert_same_tree, taxon_names, thorough
from tests.nj.engine import KINDS, assert_identical, example, join, make_joiner, star

EXACT = [{"search": name} for name in SEARCHES] + [{"admit": None}, {"admit": 1}]
TINY = {"cached_rows": 4, "heap_bytes": 1}


def assert_exact(matrix, joiner):
    worst_join, worst_length = plain.replay(matrix, joiner.clusters.table())
    # Means of distances beyond the scale are rounded to float32.
    assert worst_join <= max(1e-6 * joiner.clusters.scale, 1e-7 * matrix.max())
    assert worst_length <= 1e-6 * matrix.max()


@pytest.mark.parametrize("settings", EXACT, ids=str)
@pytest.mark.parametrize("kind", KINDS)
def test_every_join_is_a_minimum(kind, settings):
    for n in [*range(1, 13), 16, 17, 33, 250]:
        assert_exact(example(kind, n), join(example(kind, n), **settings))


@pytest.mark.parametrize("store", ["zarr", "hdf5"])
@pytest.mark.parametrize("kind", KINDS)
def test_on_disk_with_tiny_caches_the_joins_are_exact_and_the_same(kind, store):
    for n in (1, 2, 3, 4, 200):
        matrix = example(kind, n)
        cramped = join(matrix, store=store, threads=2, **TINY)
        assert_exact(matrix, cramped)
        assert_identical(cramped, join(matrix))
    assert cramped.search.counts()["heap_spills"] or kind in ("all-equal", "all-zero")


@pytest.mark.parametrize(
    "kind", [kind if kind == "few-values" else thorough(kind) for kind in KINDS]
)
def test_the_papers_search_on_heaps_that_merge_over_several_levels(kind):
    matrix = example(kind, 60 if kind.startswith("all") else 170)
    cramped = join(matrix, admit=None, **TINY)
    counts = cramped.search.counts()
    assert counts["heap_levels"] >= 3
    assert counts["candidate_heaps"] > 10
    for heaps in ("bin_pair_heap", "candidate_heap"):
        assert counts[f"{heaps}_bytes"] >= 16 * counts[f"{heaps}_runs"] > 0
    runs = counts["bin_pair_heap_runs"] + counts["candidate_heap_runs"]
    assert counts["heap_spills"] <= runs <= counts["heap_spills"] + counts["heap_merges"]
    assert counts["rows_read_again"] == 0
    assert_exact(matrix, cramped)
    assert_identical(cramped, join(matrix, admit=None))


@pytest.mark.parametrize(
    "heaps", [{}, {"heap_bytes": 1 << 20}, {"heap_bytes": 1 << 20, "heap_run_bytes": 1 << 16}]
)
def test_among_near_ties_the_filters_hide_no_pair_that_a_plain_scan_takes(heaps):
    with ExitStack() as stack:
        joiner = make_joiner(stack, star(160), admit=None, **heaps)
        clusters, search = joiner.clusters, joiner.search
        list(chain(joiner.sum_rows(), search.prepare()))
        search.start()
        while (live := clusters.live) > 3:
            ids, t = clusters.ids[:live].copy(), clusters.t[:live]
            rows = np.array([joiner.live_rows.row(i)[:live].copy() for i in ids.tolist()])
            deltas = rows - (t[:, None] + t) * clusters.state["u_factor"]
            np.fill_diagonal(deltas, np.inf)
            least = min(np.sort(ids[np.argwhere(deltas == deltas.min())]).tolist())
            search.join_some(1)
            assert sorted(clusters.table().children[clusters.joins - 1]) == least
        assert search.counts()["candidate_heaps"] > 3


def test_a_star_does_not_send_all_its_pairs_through_the_pool_again_and_again():
    counts = join(star(1000)).search.counts()
    assert counts["pairs_viewed"] < 35 * counts["pairs_admitted"]


def test_heaps_go_to_disk_only_when_the_memory_for_runs_is_full():
    joiners = [join(star(500), heap_bytes=1 << 20, heap_run_bytes=size) for size in (0, 1 << 24)]
    on_disk, in_memory = (joiner.search.counts() for joiner in joiners)
    assert on_disk["heap_spills"] == in_memory["heap_spills"] > 0
    assert on_disk["candidate_heap_bytes"] > 0
    assert in_memory["candidate_heap_bytes"] == in_memory["bin_pair_heap_bytes"] == 0
    assert_identical(*joiners)


def test_joined_rows_really_go_to_disk_and_come_back():
    joiner = join(example("noise", 200), **TINY)
    assert joiner.live_rows.counts()["joined_row_writes"] > 50
    assert joiner.live_rows.counts()["joined_row_reads"] > 50


def test_the_plain_scan_does_not_depend_on_the_cache():
    matrix = example("few-values", 70)
    assert_identical(join(matrix, search="canonical", **TINY), join(matrix, search="canonical"))


@pytest.mark.parametrize("kind", [thorough("yule"), thorough("near-identical"), "outbreak"])
def test_at_a_size_where_the_chain_and_the_second_thread_are_at_work(kind):
    matrix = example(kind, 5000)
    with ExitStack() as stack:
        joiner, monitor = make_joiner(stack, matrix, threads=2), Monitor()
        for _ in (*joiner.sum_rows(), *joiner.join_all(Audit(joiner.live_rows, 8, 1, monitor))):
            pass
    assert monitor.counts["joins_audited"] == 8
    assert_identical(joiner, join(matrix, cached_rows=300, heap_bytes=1 << 21))
    cramped = join(matrix, cached_rows=40, threads=3)
    assert cramped.live_rows.counts()["joined_row_reads"] > 100
    assert_identical(joiner, cramped)


@given(
    st.integers(4, 14),
    st.lists(st.sampled_from([0, 1, 2, 3, 1e-7, 0.1, 1000]), min_size=1, max_size=91),
    st.sampled_from(EXACT),
)
def test_any_small_matrix(n, values, settings):
    matrix = np.zeros((n, n), np.float32)
    matrix[np.tril_indices(n, -1)] = np.resize(values, n * (n - 1) // 2)
    matrix += matrix.T
    assert_exact(matrix, join(matrix, **settings))


@pytest.mark.parametrize("kind", ["noise", "large-integer"])
def test_without_ties_the_tree_is_scikit_bios(kind):
    matrix, names = example(kind, 150), taxon_names(150)
    theirs = skbio.tree.nj(skbio.DistanceMatrix(matrix.astype(float), names), neg_as_zero=False)
    ours = format_tree(join(matrix).clusters.table().unrooted(names))
    assert_same_tree(ours, str(theirs), 1e-6 * matrix.max())


def test_rows_that_catch_up_agree_to_the_bit():
    with ExitStack() as stack:
        joiner = make_joiner(stack, example("noise", 90), **TINY)
        list(joiner.sum_rows())
        for _ in joiner.join_all():
            live = joiner.clusters.ids[: joiner.clusters.live].tolist()
            rows = np.array([joiner.live_rows.row(cluster)[: len(live)].copy() for cluster in live])
            assert np.array_equal(rows, rows.T)


def test_the_replay_notices_a_join_that_is_not_a_minimum():
    ladder = JoinTable(np.array([[0, 1], [6, 2], [7, 3], [8, 4], [9, 5]]), np.zeros((5, 2)))
    assert plain.replay(example("noise", 6), ladder)[0] > 0.01


@pytest.mark.parametrize("fault", [None, "pair", "sum"])
def test_the_audit_notices_a_join_that_is_not_a_minimum_and_a_wrong_sum(fault):
    a, b = join(example("noise", 30)).clusters.table().children[0].tolist()
    with ExitStack() as stack:
        joiner = make_joiner(stack, example("noise", 30))
        list(joiner.sum_rows())
        audit = Audit(joiner.live_rows, 30, 2, Monitor())
        joiner.clusters.t[a] += 0.01 * (fault == "sum")
        partner = min({0, 1, 2} - {a, b}) if fault == "pair" else b
        refusal = pytest.raises(AuditError, match="join 1 is not a minimum")
        with refusal if fault else nullcontext():
            audit.check(lambda: joiner.live_rows.join(a, partner))


@given(st.lists(st.integers(0, 30), max_size=100), st.integers(1, 20))
def test_the_rows_that_are_wanted_soonest_are_among_those_listed(values, count):
    values, found = np.array(values, float), np.zeros(len(values), np.uint32)
    listed = found[: find_least(values, np.empty(count), found)]
    assert len(set(listed)) == len(listed)
    assert sorted(values[listed])[:count] == sorted(values)[:count]
