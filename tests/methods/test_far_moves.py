"""A lineage that hangs by its wrong end: the check that finds it, and the moves that mend it."""

import gzip
from dataclasses import replace
from pathlib import Path

import numpy as np
import pytest

from bench.simulate_genes import read_fasta, write_fasta
from bench.tree_scores import depths
from ninja_py.matrices.stores import MemoryRows
from ninja_py.methods.estimation import Paths
from ninja_py.methods.fit import fit_of
from ninja_py.methods.refinement.hung_tree import HungTree
from ninja_py.methods.refinement.lengths import balanced_lengths
from ninja_py.methods.refinement.searches import SPR
from ninja_py.monitor import Monitor
from tests.helpers import newick_of, shared, simulated
from tests.methods import plain_refinement as plain
from tests.methods.test_refinement import joined, refined


def ladder(times, seed):
    """The distances of samples that leave one trunk at these times."""
    twigs = np.random.default_rng(seed).uniform(1, 3, len(times))
    matrix = abs(times[:, None] - times) + twigs[:, None] + twigs
    return (matrix * (1 - np.eye(len(times)))).astype(np.float32)


def ladders(seed, n=400):
    """The true distances, and a tree whose later samples run backwards."""
    random = np.random.default_rng(seed)
    times, turn = random.permutation(n), random.integers(n // 3, 2 * n // 3)
    backwards = np.where(times < turn, times, n + turn - times)
    return ladder(times, seed), joined(ladder(backwards, seed))


def sides(table):
    return plain.sides(plain.neighbours_of(HungTree.from_table(table)))


@pytest.mark.parametrize("seed", range(3))
def test_far_moves_turn_a_lineage_that_pieces_cannot(seed):
    matrix, start = ladders(seed)
    true = sides(joined(matrix))
    assert sides(refined(start, matrix, replace(SPR, moves_far=False))) != true
    assert sides(refined(start, matrix, SPR)) == true


def test_the_fit_is_poor_only_for_the_wrong_tree():
    matrix, wrong = ladders(0)
    rows, tree = MemoryRows(matrix), HungTree.from_table(wrong)
    measured = tree.to_table(balanced_lengths(tree, rows, 1, lambda _: None))
    assert fit_of(Paths.of(measured), rows).is_poor
    fit = fit_of(Paths.of(joined(matrix)), rows)
    assert not fit.torn and fit.mean_error < 1e-5


def test_one_stray_is_no_poor_fit():
    matrix = ladders(0)[0]
    table = joined(matrix)
    table.lengths[table.children == 7] += 1000
    assert fit_of(Paths.of(table), MemoryRows(matrix)).torn == 2


def test_a_sound_tree_has_its_fit_reported_with_no_warning():
    newick_of(simulated("yule", 200, 500), monitor := Monitor())
    assert 0 < monitor.findings["fit"]["mean_error"] < 0.1 and not monitor.warnings


def test_influenza_is_warned_of_and_the_remedy_puts_its_years_in_order():
    text = gzip.decompress(shared("real/flu-h3.fa.gz").read_bytes())
    names, letters = read_fasta(text)
    dates = [line.split()[-3][:4] for line in text.splitlines() if line.startswith(b">")]
    oldest, drawn = names.index("CY007795"), np.random.default_rng(7).choice(len(names), 3000)
    rows = [row for row in sorted({oldest, *drawn}) if dates[row].isdigit()]
    source = write_fasta(Path("a.fa"), [names[row] for row in rows], letters[rows])
    for options, is_sound in ({}, False), ({"refine": "spr"}, True):
        depth = depths(newick_of(source, monitor := Monitor(), root="CY007795", **options))
        near = [(depth[names[row]], int(dates[row])) for row in rows if depth[names[row]] < 0.25]
        assert (np.corrcoef(np.transpose(near))[0, 1] > 0.9) == is_sound
        assert ("which --refine spr mends" in "".join(monitor.warnings)) != is_sound
