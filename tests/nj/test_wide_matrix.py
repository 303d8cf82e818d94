"""The paper's matrix gives the default layout's joins to the bit, and others can read it."""

import json
from pathlib import Path

import h5py
import numpy as np
import pytest
import zarr
from hypothesis import given
from hypothesis import strategies as st

import ninja_py
from ninja_py.errors import Interrupted, WorkdirError
from ninja_py.nj.published.free_rows import FreeRows
from ninja_py.storage.state_file import StateReader
from tests import plain
from tests.helpers import (
    as_phylip,
    newick_of,
    ninja,
    noise,
    simulated,
    stopping,
    stopping_in,
    thorough,
    write,
)
from tests.nj.engine import assert_identical, example, join

WORKDIR = Path("tree.nwk.ninja-work")


@pytest.mark.parametrize("kind", ["few-values", thorough("yule"), thorough("noise")])
def test_the_papers_algorithm_with_heaps_that_merge_over_several_levels(kind):
    matrix = example(kind, 170)
    papers = join(matrix, layout="2n", admit=None, buffer_bytes=8000, cached_rows=4, heap_bytes=1)
    counts = {**papers.search.counts(), **papers.live_rows.counts()}
    assert counts["bin_pair_heap_levels"] >= 3
    # Only ties keep enough pairs in the chain for its runs to merge.
    assert counts["candidate_heap_levels"] >= (2 if kind == "few-values" else 1)
    assert counts["buffer_flushes"] > 5 and counts["rows_read_again"] == 0
    assert max(plain.replay(matrix, papers.clusters.table())) <= 1e-6 * matrix.max()
    assert_identical(papers, join(matrix, admit=None))


def test_retired_rows_are_used_again():
    n = 120
    joiner = join(example("noise", n), layout="2n", cached_rows=4)
    assert joiner.live_rows.counts()["joined_row_writes"] > 30
    assert joiner.live_rows.layout._home_of.max() < n


@given(st.lists(st.sampled_from(["take", "release", "begin", "end"]), max_size=60), st.randoms())
def test_no_home_that_a_checkpoint_names_is_given_out(actions, random):
    homes, live, durable, pending = FreeRows(range(5)), set(range(5)), set(), None
    for action in actions:
        if action == "take":
            home = homes.take()
            assert home not in live | durable | (pending or set())
            live.add(home)
        elif action == "release" and live:
            live.remove(home := random.choice(sorted(live)))
            homes.release(home)
        elif action == "begin" and pending is None:
            homes.begin_checkpoint(pending := set(live))
        elif action == "end" and pending is not None:
            homes.end_checkpoint()
            durable, pending = pending, None


@pytest.mark.parametrize("method", ["nj", "bionj", "fnj"])
def test_the_same_text_from_an_alignment_and_from_matrices(method):
    simulated("outbreak", 150, 200)
    ninja_py.distance_matrix("a.fa", "a.phy")
    ninja_py.distance_matrix("a.fa", "a.zarr")
    for source in ("a.fa", "a.phy", "a.zarr"):
        assert newick_of(source, method=method, layout="2n") == newick_of(source, method=method)


def stop_while_joining(source, after, **options):
    with pytest.raises(Interrupted):
        newick_of(source, stopping_in("joining", after), layout="2n", **options)


@pytest.mark.parametrize("store", ["zarr", "hdf5"])
def test_stock_libraries_read_a_stopped_job_and_it_goes_on(store):
    n, matrix = 100, noise(100).round(3)
    write("m.phy", as_phylip(matrix))
    stop_while_joining("m.phy", 40, store=store)
    if store == "zarr":
        wide = zarr.open_group(WORKDIR / "wide.zarr", mode="r")["distances"][:]
    else:
        with h5py.File(WORKDIR / "wide.h5") as file:
            wide = file["distances"][:]
    with StateReader(WORKDIR / "joins.npz") as state:
        (live, homes, _), children = state["wide_rows"].T, state["children"]
    assert wide.shape[0] >= n and wide.shape[1] >= 2 * n and len(children) >= 40
    expected = np.zeros((2 * n, 2 * n))
    expected[:n, :n] = matrix
    for new, (a, b) in enumerate(children, n):
        expected[new] = expected[:, new] = (expected[a] + expected[b] - expected[a, b]) / 2
        expected[new, new] = 0
    assert wide[np.ix_(homes, live)] == pytest.approx(expected[np.ix_(live, live)], abs=1e-6)

    stop_while_joining("m.phy", 70, store=store)
    assert newick_of("m.phy", layout="2n", store=store) == newick_of("m.phy")


def test_a_damaged_row_is_found():
    write("m.phy", as_phylip(noise(100).round(3)))
    stop_while_joining("m.phy", 40)
    with StateReader(WORKDIR / "joins.npz") as state:
        live, homes, _ = state["wide_rows"].T
    zarr.open_array(WORKDIR / "wide.zarr/distances", mode="r+")[homes[0], live[1]] += 0.25
    with pytest.raises(WorkdirError, match=f"row {homes[0]} fails its checksum"):
        newick_of("m.phy", layout="2n")


def test_the_command_reports_flushes_and_spills_within_a_small_budget():
    simulated("yule", 4200, 200)
    options = ["--layout", "2n", "--memory", "345M", "--audit", 2, "--report", "r.json"]
    assert ninja("tree", "a.fa", *options).stdout == newick_of("a.fa")
    counts = json.loads(Path("r.json").read_text())["counts"]
    assert counts["buffer_flushes"] >= 2 and counts["joins_audited"] == 2
    assert {"bin_pair_heap_runs", "candidate_heap_bytes"} <= set(counts)


def test_the_papers_algorithm_goes_on_from_amid_the_filling_of_its_heaps():
    def is_amid_the_second_pass(progress):
        seen.append(progress.done)
        return progress.phase == "row sums" and n in seen and 0 < progress.done < n

    # Its rows come in two blocks.
    n, seen = 1100, []
    source, options = simulated("yule", n, 300), {"admit": "all"}
    with pytest.raises(Interrupted):
        newick_of(source, stopping(is_amid_the_second_pass), layout="2n", **options)
    with StateReader(WORKDIR / "joins.npz") as state:
        assert 0 < state.facts["leaves_admitted"] < len(state["leaf_sums"]) == n
    assert newick_of(source, layout="2n", **options) == newick_of(source, **options)
