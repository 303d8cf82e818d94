"""The likelihood of a tree that is cut into pieces, beside a plain twin's and IQ-TREE's."""

import re
from contextlib import contextmanager
from pathlib import Path
from types import SimpleNamespace

import numpy as np
import pytest
from scipy.optimize import minimize
from scipy.special import softmax

from bench.simulate_genes import gamma_gene, protein_family, write_fasta
from ninja_py.distances.sequences.alphabets import DNA
from ninja_py.formats.trees.newick import format_tree
from ninja_py.methods.likelihood.borders import Means
from ninja_py.methods.likelihood.maximiser import Maximiser
from ninja_py.methods.likelihood.needs import Needs
from ninja_py.methods.refinement.hung_tree import HungTree
from ninja_py.methods.refinement.pieces import PieceSize
from ninja_py.storage.spool import SpoolRoom
from tests.helpers import leaves_of, run, whole, write
from tests.methods.likelihood import plain
from tests.nj.engine import join

MAKERS = {"dna": gamma_gene, "protein": protein_family}


class TinyPieces(Needs):
    piece_size = PieceSize(24, 4, 0)


@contextmanager
def case(kind, taxa, columns, seed=1, needs=TinyPieces, room=1 << 30, threads=2, **options):
    """A gappy alignment with no copies, and a maximiser at its neighbor-joining tree."""
    names, letters, _ = MAKERS[kind](taxa, columns, seed)
    letters[np.random.default_rng(seed).random(letters.shape) < 0.02] = ord("-")
    source = write_fasta(Path("a.fa"), names, letters)
    with leaves_of(source, refine="ml", **options) as (opened, leaves):
        assert leaves.names == names
        table = join(whole(leaves.rows)).clusters.table().with_negatives_shifted()
        sites, means = opened.sites(room)[0], Means(threads, room, SpoolRoom(Path()), lambda: None)
        needs = needs(*opened.likelihood_needs)
        maximiser = Maximiser(*HungTree.with_lengths(table), sites, needs, means)
        yield SimpleNamespace(names=names, letters=letters, sites=sites, maximiser=maximiser)


def finished(maximiser):
    while not maximiser.is_done:
        maximiser.step(lambda _: None)
    return maximiser.best


def codes_and_rates(found, letters):
    """Of these columns of the alignment."""
    sites, fitted, rate_of = found.sites, found.maximiser.best.fitted, {}
    for each in sites.runs(64, len(sites.weights)):
        for k, column in enumerate(each.codes(np.arange(len(letters))).T, each.start):
            if sites.weights[k]:
                rate_of[column.tobytes()] = fitted.rates[fitted.categories[k]]
    codes = np.full(letters.shape, sites.alphabet.missing, np.uint8)
    for code, letter in enumerate(sites.alphabet.core):
        codes[letters == ord(letter)] = code
    return codes, np.array([rate_of[column.tobytes()] for column in codes.T])


def by_the_twin(found, letters):
    tree, lengths, fitted = found.maximiser.best
    columns = codes_and_rates(found, letters)
    return plain.log_likelihoods(tree.children, lengths, tree.top, *columns, fitted)


@pytest.mark.parametrize("seed", [1, 2])
@pytest.mark.parametrize("kind", MAKERS)
def test_no_step_loses_and_each_is_measured_as_the_twin_measures_it(kind, seed):
    with case(kind, 70, 150, seed) as found:
        maximiser, scores = found.maximiser, []
        while not maximiser.is_done:
            maximiser.step(lambda _: None)
            scores.append(maximiser.log_likelihood)
            assert scores[-1] == pytest.approx(by_the_twin(found, found.letters).sum(), rel=2e-6)
    assert scores == sorted(scores) and scores[-1] > scores[0] + 10


def test_constant_sites_count_as_columns_do():
    counts = [300, 10, 0, 50]
    with case("dna", 20, 100, constant_sites=counts) as found:
        finished(found.maximiser)
        constant = np.tile(np.repeat(list(b"ACGT"), counts), (20, 1))
        expected = by_the_twin(found, np.hstack([found.letters, constant])).sum()
    assert found.maximiser.log_likelihood == pytest.approx(expected, rel=1e-5)


def model_for_iqtree(fitted, alphabet):
    if alphabet is not DNA:
        return "LG"
    order = [DNA.core.index(base) for base in "ACGT"]
    between = fitted.exchangeabilities[np.ix_(order, order)][np.triu_indices(4, 1)]
    parts = between[:5] / between[5], fitted.frequencies[order]
    return "GTR{{{}}}+F{{{}}}".format(*(",".join(map(str, part)) for part in parts))


@pytest.mark.parametrize("kind", MAKERS)
def test_iqtree_finds_the_same_likelihood(kind):
    """It cannot be told each column's rate, so it gets the columns of one rate at a time."""
    with case(kind, 40, 300) as found:
        tree, lengths, fitted = finished(found.maximiser)
        rates, total = codes_and_rates(found, found.letters)[1], 0.0
    for rate in np.unique(rates):
        # It drops a letter that it does not see from the model, so each gets a column.
        every_letter = np.tile(list(found.sites.alphabet.core.encode()), (len(found.names), 1))
        table = tree.to_table(np.append(lengths[tree.top], lengths[1:]) * rate)
        write("t.nwk", format_tree(table.unrooted(found.names)))
        letters = np.hstack([every_letter, found.letters[:, rates == rate]]).astype(np.uint8)
        write_fasta(Path("part.fa"), found.names, letters)
        model = "-m", model_for_iqtree(fitted, found.sites.alphabet), "-blmin", 1e-10
        kept = "-te", "t.nwk", "-blfix", "-keep-ident", "-wsl"
        run("iqtree2", "-s", "part.fa", *model, *kept, "-nt", 1, "-redo", "-quiet")
        of_columns = re.findall(r"-\d\S*", Path("part.fa.sitelh").read_text())
        total += sum(map(float, of_columns[every_letter.shape[1] :]))
    assert found.maximiser.log_likelihood == pytest.approx(total, rel=1e-5)


def test_neither_threads_nor_room_change_a_bit():
    results = []
    for threads, room in (1, 1 << 30), (3, 0):
        with case("dna", 120, 700, threads=threads, room=room) as found:
            tree, lengths, _ = finished(found.maximiser)
            supports = found.maximiser.supports(lambda _: None)
        results.append([each.tolist() for each in (tree.children, lengths, supports)])
    assert results[0] == results[1]


def test_pieces_end_near_where_the_whole_tree_does():
    scores = []
    for needs in (Needs, TinyPieces):
        with case("dna", 200, 400, needs=needs) as found:
            finished(found.maximiser)
        scores.append(found.maximiser.log_likelihood)
    gain = scores[0] - found.maximiser.first_log_likelihood
    assert scores[1] == pytest.approx(scores[0], abs=0.15 * gain)


def test_a_support_is_the_share_of_the_three_trees_likelihood():
    with case("dna", 8, 100) as found:
        tree, lengths, fitted = finished(found.maximiser)
        supports = found.maximiser.supports(lambda _: None)
        columns, n = codes_and_rates(found, found.letters), 8

    def at_its_best(children, edges):
        def cost(logs):
            (tried := lengths.copy())[edges] = np.exp(logs)
            return -plain.log_likelihoods(children, tried, tree.top, *columns, fitted).sum()

        start = np.log(lengths[edges] + 0.003)
        return -minimize(cost, start, bounds=[(-12, 1)] * 5, options={"ftol": 1e-5}).fun

    inner = [edge for edge in range(n, 2 * n - 2) if edge != tree.top]
    for edge in inner:
        parent, (a, b) = tree.parents[edge], tree.children[edge - n]
        uncle, scores = tree.children[parent - n].sum() - edge, []
        for above, *below in (uncle, a, b), (a, uncle, b), (b, uncle, a):
            children = tree.children.copy()
            children[edge - n], children[parent - n] = below, (edge, above)
            scores.append(at_its_best(children, [edge, a, b, uncle, parent]))
        assert supports[edge] == pytest.approx(softmax(scores)[0], abs=0.03)
    assert supports[inner].min() < 0.9 < supports[inner].max()


def test_edges_at_the_cuts_have_their_supports_too():
    with case("dna", 150, 300) as cut, case("dna", 150, 300, needs=Needs) as uncut:
        uncut.maximiser.best = finished(cut.maximiser)
        ours, expected = (each.maximiser.supports(lambda _: None) for each in (cut, uncut))
    assert np.count_nonzero(ours) == 150 - 3
    assert ours == pytest.approx(expected, abs=0.05)
