"""The pass over each pair once leaves just what the pass over whole rows does."""

from contextlib import ExitStack
from pathlib import Path

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from ninja_py.errors import Interrupted
from ninja_py.monitor import Monitor
from ninja_py.nj import pair_pass
from ninja_py.storage.state_file import StateReader
from tests.distances.test_edits import always_by_edits
from tests.helpers import newick_of, simulated
from tests.nj.engine import KINDS, assert_identical, example, join, make_joiner, with_copies


@pytest.fixture(autouse=True)
def in_miniature(monkeypatch):
    monkeypatch.setattr(pair_pass, "_FEWEST_TAXA", 0)
    monkeypatch.setattr(pair_pass, "_STRIPE_COLUMNS", 32)
    monkeypatch.setattr(pair_pass, "_PAIRS_PER_ROUND", 1)
    monkeypatch.setattr(pair_pass, "_TASKS_PER_ROUND", 2)


def after_the_first_pass(matrix, **settings):
    """Whether it went by pairs; and the sums, largest distance, reaches and admitted pairs."""
    with ExitStack() as stack:
        joiner = make_joiner(stack, matrix, **settings)
        went_by_pairs = joiner._pair_pass is not None
        list(joiner.sum_rows())
        search, entries = joiner.search, np.concatenate(list(joiner.search._pairs.entries()))
        return went_by_pairs, (
            joiner.matrix.layout.leaves.sums.tolist(),
            joiner.clusters.largest_distance,
            search._gate.reach.tolist(),
            sorted(entries[["i", "j", "d"]].tolist()),
        )


def assert_like_whole_rows(matrix, leaves, **settings):
    went_by_pairs, found = after_the_first_pass(matrix, leaves=leaves, threads=3, **settings)
    assert (False, found) == after_the_first_pass(matrix, **settings)
    return went_by_pairs


@pytest.mark.parametrize("copies", [0, 150])
@pytest.mark.parametrize("kind", KINDS)
def test_on_every_kind_of_matrix(kind, copies):
    matrix, leaves = with_copies(example(kind, 140), copies)
    went_by_pairs = assert_like_whole_rows(matrix, leaves)
    # The one has no scale, and the other's values span too many orders of magnitude.
    assert went_by_pairs == (kind not in ("all-zero", "non-metric"))
    assert_identical(join(matrix, leaves=leaves), join(matrix))


@given(
    n=st.integers(1, 50),
    copies=st.integers(0, 60),
    admit=st.integers(1, 17),
    method=st.sampled_from(["nj", "upgma"]),
    kind=st.sampled_from(["few-values", "noise"]),
)
def test_on_any_small_matrix_with_copies(n, copies, admit, method, kind):
    assert_like_whole_rows(*with_copies(example(kind, n), copies), admit=admit, method=method)


def test_sums_that_round_are_added_up_again_in_their_order():
    matrix, random = example("noise", 300).copy(), np.random.default_rng(0)
    for i, count, size in ((5, 25, 1e-9), (77, 20, 1e-12), (131, 3, 1e9)):
        others = random.choice(np.arange(200, 230), count, replace=False)
        matrix[i, others] = matrix[others, i] = size * random.random(count)
    backwards = matrix[:, ::-1].astype(float).cumsum(axis=1)[:, -1]
    assert (backwards != matrix.astype(float).cumsum(axis=1)[:, -1]).any()
    assert assert_like_whole_rows(*with_copies(matrix, 0))


@pytest.mark.parametrize("afterwards", [{}, {"threads": 1}, {"store": "hdf5"}], ids=str)
def test_a_job_that_stopped_amid_the_pass_goes_on(afterwards, monkeypatch):
    def stop(progress):
        # Progress is rationed by the clock, so ask for every update.
        monitor._next_update = 0
        monitor.stop_requested = progress.phase == "row sums" and progress.done > 100

    monkeypatch.setattr("ninja_py.pipeline.planner._SMALL_TAXA", 0)
    simulated("outbreak", 500, 200)
    with pytest.raises(Interrupted):
        newick_of("a.fa", monitor := Monitor(stop), threads=2)
    with StateReader(Path("tree.nwk.ninja-work/joins.npz")) as state:
        assert state.facts["pair_pass_rows"] and state.facts["progress"] > 100
    seen = []
    assert newick_of("a.fa", Monitor(seen.append), **afterwards) == newick_of("a.fa", store="zarr")
    started_at = next(each.done for each in seen if each.phase == "row sums")
    assert (started_at > 100) == ("store" not in afterwards)


@pytest.mark.parametrize("names_the_order", [True, False], ids=["named", "unnamed"])
@pytest.mark.parametrize("first", ["by columns", "by edits"])
@pytest.mark.parametrize("then", ["by columns", "by edits"])
def test_the_rows_may_be_in_another_order_on_resuming(first, then, names_the_order, monkeypatch):
    def stop(progress):
        monitor._next_update = 0
        monitor.stop_requested = progress.phase == "row sums" and progress.done > 100

    def save_without_the_order(self, state):
        save(self, state)
        del state.facts["pair_pass_order"]

    def tree_of(way, monitor):
        with monkeypatch.context() as patch:
            if way == "by edits":
                always_by_edits(patch)
            return newick_of("a.fa", monitor, leaf_rows="computed")

    monkeypatch.setattr("ninja_py.pipeline.planner._SMALL_TAXA", 0)
    save, seen = pair_pass.PairPass.save, []
    if not names_the_order:
        monkeypatch.setattr(pair_pass.PairPass, "save", save_without_the_order)
    simulated("outbreak", 500, 200)
    with pytest.raises(Interrupted):
        tree_of(first, monitor := Monitor(stop))
    assert tree_of(then, Monitor(seen.append)) == newick_of("a.fa", store="zarr")
    started_at = next(each.done for each in seen if each.phase == "row sums")
    assert (started_at > 100) == (first == then)


@pytest.mark.parametrize("size", [1e-3, 1, 1e4])
def test_scores_that_float32_cannot_tell_apart(size):
    steps = np.tril(np.random.default_rng(0).integers(3, size=(200, 200)), -1).astype(np.int32)
    matrix = (np.float32(size).view(np.int32) + steps + steps.T).view(np.float32)
    np.fill_diagonal(matrix, 0)
    assert assert_like_whole_rows(*with_copies(matrix, 0))
