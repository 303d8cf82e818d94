"""Slow, plain twins of the fast algorithms, in float64."""

import math

import numpy as np
from Bio.Align import substitution_matrices

AMINO_ACIDS = "ARNDCQEGHILKMFPSTWYV"


def replay(matrix, table):
    """Follow a join table; return how far its worst join is from a minimum, and its worst length."""
    n = len(matrix)
    d = np.zeros((2 * n, 2 * n))
    d[:n, :n] = matrix
    live = list(range(n))
    worst_join = worst_length = 0.0
    for new, ((a, b), lengths) in enumerate(zip(table.children, table.lengths, strict=True), n):
        now = d[np.ix_(live, live)]
        u = now.sum(axis=1) / max(len(live) - 2, 1)
        delta = now - u[:, None] - u[None, :]
        np.fill_diagonal(delta, np.inf)
        x, y = live.index(a), live.index(b)
        worst_join = max(worst_join, delta[x, y] - delta.min())
        to_a = (d[a, b] + u[x] - u[y]) / 2
        worst_length = max(worst_length, abs(lengths[0] - to_a), abs(lengths[1] - d[a, b] + to_a))
        d[new] = d[:, new] = (d[a] + d[b] - d[a, b]) / 2
        d[new, new] = 0
        live = [cluster for cluster in live if cluster not in (a, b)] + [new]
    assert len(live) == 1
    return worst_join, worst_length


def scoredist_table():
    blosum = substitution_matrices.load("BLOSUM45")
    counts = [74, 42, 44, 59, 33, 58, 37, 74, 29, 38, 76, 72, 18, 40, 50, 81, 62, 13, 33, 68]
    m = {
        (a, b): 0 if a == b else 2 ** (-blosum[a][b] / 3) for a in AMINO_ACIDS for b in AMINO_ACIDS
    }
    r = {
        a: sum(f / 1001 * m[a, b] for f, b in zip(counts, AMINO_ACIDS, strict=True))
        for a in AMINO_ACIDS
    }
    return {(a, b): value / math.sqrt(r[a] * r[b]) for (a, b), value in m.items()}


SCOREDIST = scoredist_table()


def _minus_log(numerator, denominator):
    return -math.log(numerator / denominator) if numerator > 0 else math.inf


def distance(one, other, model, alphabet):
    core = "ACGT" if alphabet == "dna" else AMINO_ACIDS
    if alphabet == "dna":
        one, other = (text.upper().replace("U", "T") for text in (one, other))
    pairs = [
        (a, b) for a, b in zip(one.upper(), other.upper(), strict=True) if a in core and b in core
    ]
    size = len(pairs)
    if size == 0:
        return 1 if model == "p" else 3
    differences = sum(a != b for a, b in pairs)
    transitions = sum({a, b} in ({"A", "G"}, {"C", "T"}) for a, b in pairs)
    transversions = differences - transitions
    if model == "p":
        return differences / size
    if model == "jc":
        value = 0.75 * _minus_log(3 * size - 4 * differences, 3 * size)
    elif model == "k2p":
        value = _minus_log(size - 2 * transitions - transversions, size) / 2
        value += _minus_log(size - 2 * transversions, size) / 4
    else:
        value = 1.3 * _minus_log(size - sum(SCOREDIST[pair] for pair in pairs), size)
    return min(value, 3)


def distances(sequences, model, alphabet):
    """Identical sequences are at distance 0, even with no usable letter."""
    return np.array(
        [
            [0 if a.upper() == b.upper() else distance(a, b, model, alphabet) for b in sequences]
            for a in sequences
        ],
        float,
    )
