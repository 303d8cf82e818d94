"""Placement's kernels beside their plain twins."""

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from scipy.linalg import expm
from scipy.optimize import lsq_linear

from ninja_py.compiled.simd import LANES
from ninja_py.distances.sequences.alphabets import DNA, PROTEIN
from ninja_py.matrices.source import Selection, rows_of
from ninja_py.matrices.stores import MemoryRows
from ninja_py.methods.estimation import CompletedRows, Paths
from ninja_py.methods.likelihood import lg
from ninja_py.methods.likelihood.substitution import usual_model
from ninja_py.methods.placement.growing_tree import NONE, Graft, GrowingTree
from ninja_py.methods.placement.least_squares import LeastSquares
from ninja_py.methods.placement.neighbourhood import neighbourhood
from ninja_py.methods.placement.placer import Newcomer, Placer
from ninja_py.methods.placement.scoring import Trial, add_stretch, new_scratch
from ninja_py.trees.join_table import JoinTable
from ninja_py.trees.simulate import SHAPES

seeds = st.integers(0, 10_000)


def random_table(n, random, shape="yule"):
    table = SHAPES[shape](n, 100, random)
    return JoinTable(table.children, random.uniform(0.01, 0.3, table.lengths.shape))


def plain_paths(table):
    """Between all nodes."""
    n = table.leaves
    paths = np.full((2 * n - 1,) * 2, np.inf)
    np.fill_diagonal(paths, 0)
    for node, (children, lengths) in enumerate(zip(table.children, table.lengths, strict=True), n):
        paths[node, children] = paths[children, node] = lengths
    for k in range(len(paths)):
        paths = np.minimum(paths, paths[:, k, None] + paths[k])
    return paths


def growing(table, leaves):
    return GrowingTree.of(table, np.arange(table.leaves), np.zeros(leaves, bool))


def plain_rates(alphabet):
    """The matrix of rates, and the frequencies."""
    if alphabet is DNA:
        exchange, frequencies = np.kron([[3, 1], [1, 3]], np.ones((2, 2))), np.ones(4)
    else:
        exchange, frequencies = np.zeros((20, 20)), np.array(lg.FREQUENCIES.split(), float)
        exchange[np.tril_indices(20, -1)] = lg.EXCHANGEABILITIES.split()
        exchange += exchange.T
    frequencies /= frequencies.sum()
    rates = exchange * frequencies
    rates -= np.diag(rates.sum(axis=1))
    return rates / -(frequencies @ np.diag(rates)), frequencies


def plain_log_likelihood(table, codes, alphabet):
    rates, frequencies = plain_rates(alphabet)
    tips = np.vstack([np.eye(len(rates)), np.ones(len(rates))])
    partials = [tips[row] for row in codes]
    for children, lengths in zip(table.children, table.lengths, strict=True):
        one, other = (
            partials[k] @ expm(rates * t).T for k, t in zip(children, lengths, strict=True)
        )
        partials.append(one * other)
    return np.log(partials[-1] @ frequencies).sum()


@pytest.mark.parametrize("alphabet", [DNA, PROTEIN], ids=lambda each: each.name)
@pytest.mark.parametrize("seed", range(4))
def test_a_score_is_what_the_newcomer_adds_to_the_log_likelihood(alphabet, seed):
    random, states = np.random.default_rng(seed), alphabet.missing
    n, columns = int(random.integers(2, 30)), 64 * int(random.integers(1, 3))
    table = random_table(n, random)
    codes = random.integers(0, states + 1, (n + 1, columns)).astype(np.uint8)
    # No column is like the newcomer's throughout, where the kernel would take a short cut.
    codes[0] = (codes[n] + 1) % states
    steps = neighbourhood(growing(table, n + 1), n + 1, 2 * n + 2)
    shares, lengths = np.array([0.2, 1.0]), np.array([1e-5, 0.1, 2.0])
    trial = Trial(1, len(steps), shares, lengths, 1.0, 0.0, np.zeros((len(steps), 2, 3)))
    places = np.where(steps["leaf"] == NONE, n, steps["leaf"])
    scratch = new_scratch(states, len(steps), 2 * len(steps), 3)
    add_stretch(usual_model(alphabet), steps, codes, places, 0, trial, scratch)

    without = plain_log_likelihood(table, codes[:n], alphabet)
    for k in random.integers(1, len(steps), 4):
        for share, length in np.ndindex(2, 3):
            tree, is_down = growing(table, n + 1), steps[k]["edge"] == steps[k]["node"]
            up = shares[share] if is_down else 1 - shares[share]
            tree.graft(n, Graft(steps[k]["edge"], up, lengths[length]))
            expected = plain_log_likelihood(tree.to_table(), codes, alphabet) - without
            assert trial.scores[k, share, length] == pytest.approx(expected, rel=1e-5)


def test_columns_where_all_agree_cost_only_the_chance_of_no_change():
    random, n = np.random.default_rng(0), 12
    table = JoinTable(random_table(n, random).children, np.full((n - 1, 2), 1e-4))
    codes = np.tile(random.integers(0, 4, 4 * LANES, np.uint8), (n + 1, 1))
    steps = neighbourhood(growing(table, n + 1), n + 1, 2 * n + 2)
    trial = Trial(1, 2, np.array([0.5]), np.array([0.01]), 1.0, 0.0, np.zeros((2, 1, 1)))
    places = np.where(steps["leaf"] == NONE, n, steps["leaf"])
    add_stretch(usual_model(DNA), steps, codes, places, 36, trial, new_scratch(4, len(steps), 1, 1))
    assert trial.scores[1, 0, 0] == pytest.approx(
        100 * np.log(expm(plain_rates(DNA)[0] / 100)[0, 0])
    )


@given(seeds)
def test_least_squares_finds_the_best_fit_of_any_edge(seed):
    random = np.random.default_rng(seed)
    n = int(random.integers(3, 20))
    table, row = random_table(n, random), random.uniform(0.3, 1.5, n + 1).astype(np.float32)
    paths, tree = plain_paths(table), growing(table, n + 1)

    def fit(node):
        parent = n + np.flatnonzero((table.children == node).any(axis=1))[0]
        sign = np.where(paths[node, :n] < paths[parent, :n], 1, -1)
        terms = np.column_stack([sign, np.ones(n)]) / row[:n, None]
        bounds = [0, 0], [paths[node, parent], np.inf]
        return lsq_linear(terms, 1 - paths[node, :n] / row[:n], bounds, method="bvls").cost

    judge = LeastSquares(
        Selection(MemoryRows(np.zeros((n + 1,) * 2, np.float32))), np.zeros(n + 1, bool)
    )
    steps = neighbourhood(tree, n + 1, judge.most_steps)
    tree.graft(n, judge.best_step(Newcomer(n, row, np.zeros(1, int)), steps)[2])
    found = ((1 - plain_paths(tree.to_table())[n, :n] / row[:n]) ** 2).sum() / 2
    assert found == pytest.approx(min(map(fit, range(2 * n - 2))), rel=1e-5)


@given(seeds, st.sampled_from(["yule", "ladder"]), st.integers(1, 3))
def test_additive_distances_give_their_tree_back_from_a_single_leaf(seed, shape, threads):
    random = np.random.default_rng(seed)
    n = int(random.integers(2, 90))
    matrix = plain_paths(random_table(n, random, shape))[:n, :n].astype(np.float32)
    rows, is_poor = Selection(MemoryRows(matrix)), np.zeros(n, bool)
    tree = growing(JoinTable(np.zeros((0, 2), int), np.zeros((0, 2))), n)
    placer = Placer(tree, rows, random.random(n), is_poor, LeastSquares(rows, is_poor), threads)
    while not placer.is_done:
        placer.step()
    assert plain_paths(tree.to_table())[:n, :n] == pytest.approx(matrix, abs=1e-4)


@given(seeds, st.integers(4, 30))
def test_a_cut_off_neighbourhood_keeps_the_paths_to_its_stand_ins(seed, most_steps):
    random, n = np.random.default_rng(seed), 40
    tree = growing(random_table(n - 10, random), n)
    for leaf in range(n - 10, n):
        edges = np.flatnonzero((tree.parents != NONE) & (tree.parents != tree.top))
        tree.graft(leaf, Graft(random.choice(edges), random.random(), random.random()))
    centre = int(random.integers(n, 2 * n - 1))
    to_centre = {}
    for leaf in range(n):
        lines = [[node] for node in (leaf, centre)]
        for line in lines:
            while line[-1] != tree.top:
                line.append(tree.parents[line[-1]])
        to_centre[leaf] = tree.lengths[list(set(lines[0]) ^ set(lines[1]))].sum()
    steps, out = neighbourhood(tree, centre, most_steps), [0.0]
    for step in steps[1:]:
        out.append(out[step["before"]] + step["length"])
        if step["leaf"] != NONE:
            assert out[-1] + step["beyond"] == pytest.approx(to_centre[step["leaf"]])
    leaves = steps["leaf"][steps["leaf"] != NONE]
    assert len(set(leaves)) == len(leaves) >= 2


@given(seeds)
def test_estimates_are_the_paths_of_far_pairs_and_a_little_less_for_near_ones(seed):
    random = np.random.default_rng(seed)
    n = int(random.integers(2, 40))
    table = random_table(n, random)
    paths = plain_paths(table)[:n, :n]
    edges = plain_paths(JoinTable(table.children, np.ones((n - 1, 2))))[:n, :n]
    is_unknown = np.triu(random.random((n, n)) < 0.5, 1)
    is_unknown |= is_unknown.T
    known = np.where(is_unknown, np.nan, 7 - 7 * np.eye(n)).astype(np.float32)
    completed = rows_of(CompletedRows(MemoryRows(known), Paths.of(table)), np.arange(n))
    shares = np.select([edges == 3, edges == 4, edges == 5], [0.78, 0.88, 0.95], 1)
    assert completed == pytest.approx(np.where(is_unknown, shares * paths, known), rel=1e-6)
    assert np.array_equal(completed, completed.T)
    assert Paths.of(table).among(np.arange(n)) == pytest.approx(paths, rel=1e-6)
