"""Balanced interchanges and regrafting: on small trees beside their twins, and by pieces."""

import math

import numpy as np
import pytest

import ninja_py
from ninja_py.formats.trees.newick_reader import parse_tree, read_tree
from ninja_py.matrices.stores import MemoryRows
from ninja_py.methods.refinement.hung_tree import HungTree
from ninja_py.methods.refinement.interchanges import shorten_by_interchanges
from ninja_py.methods.refinement.pieces import PieceSize, cut, distances_of, piece_at
from ninja_py.methods.refinement.refiner import Refiner, Settings
from ninja_py.methods.refinement.regrafting import shorten_by_regrafting
from ninja_py.methods.refinement.rounds import Scheme
from ninja_py.methods.refinement.searches import BNNI, SPR, Refinement
from ninja_py.methods.refinement.weighting import settle_by_weighted_interchanges
from ninja_py.monitor import Monitor
from ninja_py.storage.state_file import StateReader, StateWriter
from ninja_py.trees.splits import splits
from tests.helpers import (
    assert_gives_parts,
    leaves_of,
    matrix_of,
    newick_of,
    noise,
    shared,
    simulated,
)
from tests.methods import plain_refinement as plain
from tests.methods.test_methods import additive
from tests.nj.engine import example, join

TINY_PIECES = Scheme(whole=4, large=PieceSize(90, 8, 16), small=PieceSize(24, 3, 8))


def joined(matrix):
    return join(matrix.astype(np.float32)).clusters.table()


def poor_tree(n, seed=0):
    return joined(noise(n, seed + 100))


def length_of(table, matrix):
    return plain.length(plain.neighbours_of(HungTree.from_table(table)), matrix)


def refined(table, matrix, refinement, scheme=TINY_PIECES, threads=1):
    refiner = Refiner(
        table, MemoryRows(matrix), Settings(refinement, threads, 1 << 30, False, scheme)
    )
    while not refiner.is_done:
        refiner.step(lambda _: None)
    return refiner.table


@pytest.mark.parametrize("n", [4, 5, 8, 10])
def test_small_trees_get_textbook_bnni(n):
    for seed in range(3):
        matrix, start = noise(n, seed), poor_tree(n, seed)
        expected = plain.textbook_bnni(
            plain.neighbours_of(HungTree.from_table(start)), matrix, 1e-7
        )
        ours = HungTree.from_table(refined(start, matrix, BNNI, Scheme()))
        assert plain.sides(plain.neighbours_of(ours)) == plain.sides(expected)


@pytest.mark.parametrize("reach", [2, math.inf])
@pytest.mark.parametrize("kind", ["yule", "noise", "ladder", "outbreak"])
def test_regrafting_ends_where_no_move_within_reach_helps(kind, reach):
    matrix = example(kind, 18)
    tree, by_interchanges = (HungTree.from_table(poor_tree(18)) for _ in range(2))
    shorten_by_interchanges(by_interchanges, matrix, 1e-9)
    shorten_by_regrafting(tree, matrix, 1e-9, reach)
    near = plain.neighbours_of(tree)
    length = plain.length(near, matrix)
    assert length <= plain.length(plain.neighbours_of(by_interchanges), matrix) + 1e-12
    assert (
        min(plain.length(other, matrix) for other in plain.regrafted(near, reach)) > length - 2e-9
    )


def test_regrafting_finds_what_interchanges_cannot():
    matrix, start = noise(60), poor_tree(60)
    bnni, spr = (refined(start, matrix, way, Scheme()).lengths.sum() for way in (BNNI, SPR))
    assert spr < 0.95 * bnni


def test_weighted_interchanges_end_where_their_twin_finds_none():
    _, matrix = matrix_of(simulated("yule", 60, 40))
    tree = HungTree.from_table(joined(matrix))
    assert max(plain.weighted_gains(plain.neighbours_of(tree), matrix, 0.1)) > 1e-4
    settle_by_weighted_interchanges(tree, matrix, 1e-7)
    assert max(plain.weighted_gains(plain.neighbours_of(tree), matrix, 0.1)) <= 1e-7


@pytest.mark.parametrize("shape", ["yule", "ladder"])
def test_pieces_keep_the_tree_of_additive_distances(shape):
    tree, matrix = additive(shape, 130)
    table = refined(joined(matrix), matrix.astype(np.float32), SPR)
    assert splits(table.unrooted(tree.names)) == splits(tree)


def test_spr_misses_no_more_true_splits_than_fasttree_without_likelihood():
    missed = []
    for name in ("R0", "R1", "R3"):
        truth = splits(read_tree(str(shared(f"truth/1000M1-{name}.true.nwk")), Monitor()))
        newick = newick_of(shared(f"truth/1000M1-{name}.fa.xz"), model="jc", refine="spr")
        missed.append(len(truth - splits(parse_tree(newick, ""))) / len(truth))
    assert np.mean(missed) <= 0.156


@pytest.mark.parametrize("kind", ["yule", "ladder"])
@pytest.mark.parametrize("round_number", range(3))
def test_pieces_cover_the_tree_and_enough_stand_ins_are_exact(kind, round_number):
    matrix, size = example(kind, 100), PieceSize(16, 3, 100)
    tree = HungTree.from_table(joined(matrix))
    near, is_top, inner = plain.neighbours_of(tree), cut(tree, size, round_number), []
    for top in np.flatnonzero(is_top):
        piece = piece_at(tree, is_top, top, size.borders)
        inner += piece.inner.tolist()
        above = plain.weights(near, max(tree.parents[top], 0), top)
        below = [plain.weights(near, node, tree.parents[node]) for node in piece.borders[1:]]
        weights = np.array([above, *below])
        expected = weights @ matrix @ weights.T * (1 - np.eye(len(weights)))
        assert len(weights) <= size.borders
        assert distances_of(piece, tree, MemoryRows(matrix), size) == pytest.approx(expected)
    assert sorted(inner) == list(range(100, 198))


@pytest.mark.parametrize("refinement", [BNNI, SPR], ids=["bnni", "spr"])
@pytest.mark.parametrize("kind", ["yule", "noise", "ladder", "outbreak", "all-zero", "all-equal"])
def test_pieces_never_lengthen_and_give_exact_lengths_on_any_threads(kind, refinement):
    matrix = example(kind, 200)
    for start in (joined(matrix), poor_tree(200)):
        table = refined(start, matrix, refinement)
        assert table.lengths.sum() == pytest.approx(length_of(table, matrix))
        assert table.lengths.sum() <= length_of(start, matrix) * (1 + 1e-12)
        again = refined(start, matrix, refinement, threads=3)
        assert np.array_equal(again.children, table.children)


def test_a_search_that_lengthens_is_undone():
    def lengthen(tree, distances, least_gain):
        return shorten_by_interchanges(tree, -distances, least_gain)

    matrix = example("yule", 100)
    start = joined(matrix)
    table = refined(start, matrix, Refinement(lengthen, (lengthen,)))
    assert length_of(table, matrix) == pytest.approx(length_of(start, matrix))
    both = refined(start, matrix, Refinement(lengthen, (shorten_by_regrafting, lengthen)))
    first = refined(start, matrix, Refinement(lengthen, (shorten_by_regrafting,)))
    assert np.array_equal(both.children, first.children)
    # The refiner relies on this of NJ.
    assert start.lengths.sum() == pytest.approx(length_of(start, matrix), rel=1e-6)


def test_pieces_come_close_to_the_whole_tree():
    _, matrix = matrix_of(simulated("yule", 900, 200))
    start = joined(matrix)
    whole = refined(start, matrix, BNNI, Scheme(whole=900)).lengths.sum()
    by_pieces = refined(start, matrix, BNNI, Scheme(large=PieceSize(400, 64, 64))).lengths.sum()
    assert by_pieces < 1.0002 * whole < 0.995 * start.lengths.sum()


def test_a_refinement_saved_after_every_step_ends_the_same(tmp_path):
    matrix, start = noise(300), poor_tree(300)
    settings = Settings(SPR, 1, 0, scheme=TINY_PIECES)
    refiner, steps = Refiner(start, MemoryRows(matrix), settings), 0
    while not refiner.is_done:
        with StateWriter(tmp_path / "state") as state:
            refiner.save(state)
        refiner = Refiner(start, MemoryRows(matrix), settings)
        with StateReader(tmp_path / "state") as state:
            refiner.restore(state)
        refiner.step(lambda _: None)
        steps += 1
    assert steps > 2
    assert np.array_equal(refiner.table.children, refined(start, matrix, SPR).children)


def test_a_row_of_placeholders_does_not_hide_the_gains_elsewhere():
    _, matrix = matrix_of(simulated("yule", 150, 150))
    start, spoilt = joined(matrix), matrix.copy()

    def with_placeholder(value):
        spoilt[7] = spoilt[:, 7] = value
        spoilt[7, 7] = 0
        return refined(start, spoilt, BNNI, Scheme()).children

    # A constant along one taxon's row adds the same to the length of every tree.
    assert np.array_equal(with_placeholder(999_999), with_placeholder(4))


@pytest.mark.parametrize(
    "options", [{}, {"leaf_rows": "computed"}, {"store": "zarr"}, {"store": "hdf5"}], ids=str
)
def test_every_source_of_rows_gives_the_same_distances_among_some_leaves(options):
    _, matrix = matrix_of(simulated("outbreak", 200, 60))
    with leaves_of("a.fa", **options) as (_, leaves):
        for seed in range(3):
            assert_gives_parts(leaves.rows, matrix, seed)


def test_with_no_room_to_copy_a_pieces_data_its_rows_are_read():
    class WithoutRoom(MemoryRows):
        def select(self, rows, columns):
            raise MemoryError

    matrix, start = noise(200), poor_tree(200)
    settings = Settings(BNNI, 2, 1000, scheme=TINY_PIECES, copied_bytes_per_leaf=100)
    refiner = Refiner(start, WithoutRoom(matrix), settings)
    while not refiner.is_done:
        refiner.step(lambda _: None)
    assert np.array_equal(refiner.table.children, refined(start, matrix, BNNI).children)


def test_one_text_from_any_source_of_rows_and_any_budget():
    names, matrix = matrix_of(simulated("outbreak", 1700, 300))
    expected = newick_of("a.fa", refine="bnni", threads=1)
    assert newick_of("a.fa", refine="bnni", leaf_rows="computed", memory="365M") == expected
    built = ninja_py.build_tree(matrix, names=names, refine="bnni", threads=3)
    assert built.newick().strip() == expected.strip()
