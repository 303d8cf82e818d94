"""The pass over each pair once leaves just what the pass over whole rows does."""

from contextlib import ExitStack
from dataclasses import replace
from pathlib import Path

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from ninja_py.errors import Interrupted
from ninja_py.matrices.capped import CappedPairs
from ninja_py.monitor import Monitor
from ninja_py.storage.state_file import StateReader
from ninja_py.tuning import Tuning
from tests.distances.test_edits import BY_EDITS
from tests.helpers import newick_of, simulated, stopping_in
from tests.nj.engine import KINDS, assert_identical, example, join, make_joiner, with_copies

IN_MINIATURE = Tuning(
    fewest_taxa_for_pair_pass=0, columns_per_stripe=32, pairs_per_block=2000,
    most_taxa_unsaved=0,
)  # fmt: skip


def after_the_first_pass(matrix, is_first_copy, **settings):
    """Whether it went by pairs; and the sums, largest distance, reaches and admitted pairs."""
    # The largest tenth of the distances count as capped.
    cap = np.quantile(matrix, 0.9, method="higher") or 1
    capped = CappedPairs(is_first_copy, cap)
    with ExitStack() as stack:
        joiner = make_joiner(stack, matrix, tuning=IN_MINIATURE, capped=capped, **settings)
        went_by_pairs = joiner._pair_pass is not None
        list(joiner.sum_rows())
        search, entries = joiner.search, np.concatenate(list(joiner.search._pairs.entries()))
    among_distinct = matrix[is_first_copy][:, is_first_copy]
    assert np.array_equal(capped.counts[is_first_copy], (among_distinct >= cap).sum(axis=1))
    return went_by_pairs, (
        joiner.live_rows.layout.leaf_sums.tolist(),
        joiner.clusters.largest_distance,
        search._gate.reach.tolist(),
        sorted(entries[["i", "j", "d"]].tolist()),
    )


def assert_like_whole_rows(matrix, leaves, **settings):
    firsts = np.isin(np.arange(leaves.n), np.unique(leaves.row_of, return_index=True)[1])
    went_by_pairs, found = after_the_first_pass(
        matrix, firsts, leaves=leaves, threads=3, **settings
    )
    assert (False, found) == after_the_first_pass(matrix, firsts, **settings)
    return went_by_pairs


@pytest.mark.parametrize("copies", [0, 150])
@pytest.mark.parametrize("kind", KINDS)
def test_on_every_kind_of_matrix(kind, copies):
    matrix, leaves = with_copies(example(kind, 140), copies)
    went_by_pairs = assert_like_whole_rows(matrix, leaves)
    # The one has no scale, and the other's values span too many orders of magnitude.
    assert went_by_pairs == (kind not in ("all-zero", "non-metric"))
    assert_identical(join(matrix, leaves=leaves, tuning=IN_MINIATURE), join(matrix))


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
def test_a_job_that_stopped_amid_the_pass_goes_on(afterwards):
    simulated("outbreak", 500, 200)
    with pytest.raises(Interrupted):
        newick_of("a.fa", stopping_in("row sums", 101), tuning=IN_MINIATURE, threads=2)
    with StateReader(Path("tree.nwk.ninja-work/joins.npz")) as state:
        assert state.facts["pair_pass_rows"] and state.facts["progress"] > 100
    seen = []
    resumed = newick_of("a.fa", Monitor(seen.append), tuning=IN_MINIATURE, **afterwards)
    assert resumed == newick_of("a.fa", store="zarr")
    started_at = next(each.done for each in seen if each.phase == "row sums")
    assert (started_at > 100) == ("store" not in afterwards)


@pytest.mark.parametrize("first", ["by columns", "by edits"])
@pytest.mark.parametrize("then", ["by columns", "by edits"])
def test_the_rows_may_be_in_another_order_on_resuming(first, then):
    def tree_of(way, monitor):
        tuning = replace(IN_MINIATURE, **BY_EDITS) if way == "by edits" else IN_MINIATURE
        return newick_of("a.fa", monitor, tuning=tuning, leaf_rows="computed")

    seen = []
    simulated("outbreak", 500, 200)
    with pytest.raises(Interrupted):
        tree_of(first, stopping_in("row sums", 101))
    assert tree_of(then, Monitor(seen.append)) == newick_of("a.fa", store="zarr")
    started_at = next(each.done for each in seen if each.phase == "row sums")
    assert (started_at > 100) == (first == then)


@pytest.mark.parametrize("size", [1e-3, 1, 1e4])
def test_scores_that_float32_cannot_tell_apart(size):
    steps = np.tril(np.random.default_rng(0).integers(3, size=(200, 200)), -1).astype(np.int32)
    matrix = (np.float32(size).view(np.int32) + steps + steps.T).view(np.float32)
    np.fill_diagonal(matrix, 0)
    assert assert_like_whole_rows(*with_copies(matrix, 0))
