"""Reversible models of substitution, and the chance of each change along a branch.

The chances come by uniformisation: events arrive at a constant rate, and at each a letter jumps or
stays by the matrix R. So P(t) = Σ_k Poisson(k) R^k. No term is negative, which keeps the tiny
chances of a short branch accurate in float32, and no function is called that machines round apart.
"""

import functools
import math
from typing import NamedTuple

import numpy as np

from ninja_py.arrays import Array
from ninja_py.compiled.jit import inline
from ninja_py.compiled.simd import LANES, convert, load_whole, store_whole
from ninja_py.distances.sequences.alphabets import DNA, Alphabet
from ninja_py.methods.likelihood import lg

# A branch with more events than this has long forgotten its letter.
_MOST_EVENTS, _MOST_JUMPS = 20.0, 56
# Of the chance of any event.
_NEGLIGIBLE = 1e-8
_TRANSITIONS_PER_TRANSVERSION = 3.0


class Substitutions(NamedTuple):
    """A branch of length 1 has one substitution a site."""

    # A tuple, so that kernels are compiled for its length: the number of states.
    frequencies: tuple[np.float32, ...]
    events_per_length: float
    # Row k is R^k, flat.
    jumps: Array


def reversible(exchangeabilities: Array, frequencies: Array) -> Substitutions:
    """The rate from a to b is in proportion to `exchangeabilities[a, b] * frequencies[b]`."""
    frequencies = frequencies / math.fsum(frequencies)
    rates = exchangeabilities * frequencies * (1 - np.eye(len(frequencies)))
    leaving = np.array([math.fsum(row) for row in rates])
    jump = (rates + np.diag(leaving.max() - leaving)) / leaving.max()
    powers = [np.eye(len(jump))]
    while len(powers) < _MOST_JUMPS:
        # Not by `@`, whose order of sums depends on the processor.
        powers.append(functools.reduce(np.add, map(np.outer, powers[-1].T, jump)))
    return Substitutions(
        tuple(frequencies.astype(np.float32)),
        float(leaving.max() / math.fsum(leaving * frequencies)),
        np.array(powers, np.float32).reshape(_MOST_JUMPS, -1),
    )


def usual_rates(alphabet: Alphabet) -> tuple[Array, Array]:
    """Exchangeabilities and frequencies that need no fitting: Kimura's for DNA, LG for protein."""
    if alphabet is DNA:
        is_pyrimidine = np.arange(4) >> 1
        is_transition = is_pyrimidine[:, None] == is_pyrimidine
        return np.where(is_transition, _TRANSITIONS_PER_TRANSVERSION, 1), np.ones(4)
    below = np.zeros((20, 20))
    below[np.tril_indices(20, -1)] = lg.EXCHANGEABILITIES.split()
    return below + below.T, np.array(lg.FREQUENCIES.split(), float)


def usual_model(alphabet: Alphabet) -> Substitutions:
    return reversible(*usual_rates(alphabet))


@inline
def fill_chances(model: Substitutions, length: float, chances: Array) -> None:
    """`chances[a * states + b]` becomes that of b at one end of a branch, given a at the other."""
    size, events = len(model.frequencies) ** 2, min(model.events_per_length * length, _MOST_EVENTS)
    for at in range(0, size, LANES):
        store_whole(chances, at, load_whole(model.jumps[0], at))
    weight = total = 1.0
    for k in range(1, _MOST_JUMPS):
        weight *= events / k
        total += weight
        for at in range(0, size, LANES):
            term = load_whole(model.jumps[k], at) * convert(weight, np.float32)
            store_whole(chances, at, load_whole(chances, at) + term)
        if weight <= _NEGLIGIBLE * (total - 1):
            break
    for at in range(0, size, LANES):
        store_whole(chances, at, load_whole(chances, at) * convert(1 / total, np.float32))
