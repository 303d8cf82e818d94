"""A reversible model by its eigenvectors, which suits columns that each have their own rate.

Along a branch, a partial x becomes x + V (e^(λrt) - 1) V⁻¹ x. In that form the tiny chances of a
short branch are accurate in float32.
"""

import functools
import itertools
import math
from typing import NamedTuple

import numpy as np

from ninja_py.arrays import Array

# Far more than it takes to reach float64's rounding.
_SWEEPS = 10
_NEGLIGIBLE = 1e-15


class Spectrum(NamedTuple):
    """At the rate 1, a branch of length 1 has one substitution a site."""

    # A tuple, so that kernels are compiled for its length: the number of states.
    frequencies: tuple[np.float32, ...]
    # V⁻¹ and V, flat.
    to_modes: Array
    to_states: Array
    # A vector for each mode, with -λr for each category of rate.
    speeds: Array


def spectrum_of(exchangeabilities: Array, frequencies: Array, rates: Array) -> Spectrum:
    """The rate from a to b is in proportion to `exchangeabilities[a, b] * frequencies[b]`."""
    frequencies = frequencies / math.fsum(frequencies)
    between, roots = exchangeabilities * (1 - np.eye(len(frequencies))), np.sqrt(frequencies)
    leaving = np.array([math.fsum(row) for row in between * frequencies])
    symmetric = np.diag(leaving) - between * np.outer(roots, roots)
    values, vectors = _eigenvectors(tuple(map(tuple, symmetric.tolist())))
    values = np.where(values == values.min(), 0, values)
    return Spectrum(
        tuple(frequencies.astype(np.float32)),
        (vectors.T * roots).astype(np.float32).ravel(),
        (vectors / roots[:, None]).astype(np.float32).ravel(),
        np.outer(values / math.fsum(leaving * frequencies), rates).astype(np.float32).ravel(),
    )


@functools.lru_cache(maxsize=1)
def _eigenvectors(symmetric: tuple[tuple[float, ...], ...]) -> tuple[Array, Array]:
    """By Jacobi's rotations, since LAPACK rounds differently on each processor."""
    size = len(symmetric)
    both = np.vstack([symmetric, np.eye(size)])
    for _, (p, q) in itertools.product(range(_SWEEPS), itertools.combinations(range(size), 2)):
        if abs(both[p, q]) > _NEGLIGIBLE:
            cotangent = (both[q, q] - both[p, p]) / (2 * both[p, q])
            root = math.sqrt(cotangent * cotangent + 1)
            tangent = math.copysign(1 / (abs(cotangent) + root), cotangent)
            cosine = 1 / math.sqrt(tangent * tangent + 1)
            for one, other in ((both[:, p], both[:, q]), (both[p], both[q])):
                one[:], other[:] = (
                    cosine * (one - tangent * other),
                    cosine * (other + tangent * one),
                )
    return both.diagonal().copy(), both[size:]
