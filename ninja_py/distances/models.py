"""Distance models: each turns the tallies of 16 pairs into their distances.

A formula gives infinity or NaN where it is undefined, and the cap then stands in.
"""

from collections.abc import Callable
from dataclasses import dataclass
from typing import Any

import numpy as np

from ninja_py.arrays import Array
from ninja_py.compiled.jit import inline
from ninja_py.compiled.simd import convert, load_whole, reinterpret, where
from ninja_py.distances.tallies import (
    DNA_GAP_RUNS,
    DNA_MISMATCHES,
    KINDS_OF_TRANSITION,
    PROTEIN_GAP_RUNS,
    PROTEIN_MISMATCHES,
    SCORE_UNIT,
    SCORES,
    SUBSTITUTIONS,
    Tallies,
)

_SQRT_HALF_BITS = 0x3F3504F3
_LN2 = 0.6931471805599453


@dataclass(frozen=True)
class Model:
    name: str
    tallies: Tallies
    formula: Callable[..., Any]
    cap: float = 3.0
    # What the formula needs to know of the whole alignment, from the share of each core letter.
    constants: Callable[[Array], Array] | None = None


@inline
def minus_log(y: Any, x: Any) -> Any:
    """-ln(y), given both y and x = 1 - y so that neither end loses digits.

    It uses only +, * and /, which round alike everywhere: libraries' logarithms do not.
    """
    # y = m * 2^e with m within a factor sqrt(2) of 1, and ln m = 2 atanh((m - 1) / (m + 1)).
    bits = reinterpret(y, np.int32)
    e = (bits - _SQRT_HALF_BITS) >> 23
    below_one = where(e == 0, x, 1 - reinterpret(bits - (e << 23), np.float32))
    s = below_one / (2 - below_one)
    z = s * s
    series = s * (2 + z * (2 / 3 + z * (2 / 5 + z * (2 / 7 + z * (2 / 9)))))
    return where(y > 0, series - convert(e, np.float32) * _LN2, np.inf)


@inline
def _tally(tallies: Array, k: int, at: int) -> Any:
    return convert(load_whole(tallies[k], at), np.float32)


@inline
def _p(tallies: Array, at: int, constants: Array) -> Any:
    return _tally(tallies, 1, at) / _tally(tallies, 0, at)


@inline
def _count(tallies: Array, at: int, constants: Array) -> Any:
    return _tally(tallies, 1, at)


@inline
def _one_gap(tallies: Array, at: int, constants: Array) -> Any:
    runs = _tally(tallies, 2, at)
    return (_tally(tallies, 1, at) + runs) / (_tally(tallies, 0, at) + runs)


@inline
def _jukes_cantor(tallies: Array, at: int, constants: Array) -> Any:
    # -3/4 ln(1 - 4p/3)
    whole, part = 3 * _tally(tallies, 0, at), 4 * _tally(tallies, 1, at)
    inverse = 1 / whole
    return 0.75 * minus_log((whole - part) * inverse, part * inverse)


@inline
def _kimura_two_parameter(tallies: Array, at: int, constants: Array) -> Any:
    # -1/2 ln(1 - a) - 1/4 ln(1 - b) with a = 2P + Q and b = 2Q, as one logarithm
    compared, transversions = _tally(tallies, 0, at), _tally(tallies, 2, at)
    a_count, b_count = 2 * _tally(tallies, 1, at) - transversions, 2 * transversions
    inverse = 1 / compared
    a, rest_a = a_count * inverse, (compared - a_count) * inverse
    b, rest_b = b_count * inverse, (compared - b_count) * inverse
    square = rest_a * rest_a
    return where(rest_a > 0, 0.25 * minus_log(square * rest_b, a * (2 - a) + b * square), np.inf)


def _tamura_nei_constants(frequencies: Array) -> Array:
    """For each of three terms -k ln(1 - a P - b Q): k, a and b. One with no bases to it is 0."""
    a, g, c, t = frequencies
    purines, pyrimidines = a + g, c + t
    terms = np.zeros((3, 3))
    across = 2 * purines * pyrimidines
    for term, product, own, other in (
        (0, a * g, purines, pyrimidines),
        (1, c * t, pyrimidines, purines),
    ):
        if product:
            terms[term] = 2 * product / own, own / (2 * product), 1 / (2 * own)
            across -= 2 * product * other / own
    if purines * pyrimidines:
        terms[2] = across, 0, 1 / (2 * purines * pyrimidines)
    return terms.astype(np.float32)


@inline
def _log_term(constants: Array, p: Any, q: Any) -> Any:
    x = p * constants[1] + q * constants[2]
    return minus_log(1 - x, x) * constants[0]


@inline
def _tamura_nei(tallies: Array, at: int, constants: Array) -> Any:
    inverse = 1 / _tally(tallies, 0, at)
    transversions, in_pyrimidines = _tally(tallies, 2, at), _tally(tallies, 3, at)
    in_purines = _tally(tallies, 1, at) - transversions - in_pyrimidines
    q = transversions * inverse
    total = _log_term(constants[0], in_purines * inverse, q)
    total += _log_term(constants[1], in_pyrimidines * inverse, q)
    return total + _log_term(constants[2], q, q)


@inline
def _kimura_protein(tallies: Array, at: int, constants: Array) -> Any:
    # -ln(1 - p - p^2 / 5)
    p = _p(tallies, at, constants)
    x = p + 0.2 * p * p
    return minus_log(1 - x, x)


@inline
def _mean_dissimilarity(tallies: Array, at: int, constants: Array) -> Any:
    return convert(
        load_whole(tallies[1], at) / (load_whole(tallies[0], at) * SCORE_UNIT), np.float32
    )


@inline
def _scoredist(tallies: Array, at: int, constants: Array) -> Any:
    # -1.3 ln(1 - x), where x is the mean dissimilarity
    whole, part = load_whole(tallies[0], at) * SCORE_UNIT, load_whole(tallies[1], at)
    inverse = 1 / convert(whole, np.float32)
    y, x = convert(whole - part, np.float32) * inverse, convert(part, np.float32) * inverse
    return 1.3 * minus_log(y, x)


DNA_P = Model("p", DNA_MISMATCHES, _p, cap=1.0)
PROTEIN_P = Model("p", PROTEIN_MISMATCHES, _p, cap=1.0)
DNA_COUNT = Model("count", DNA_MISMATCHES, _count, cap=np.inf)
PROTEIN_COUNT = Model("count", PROTEIN_MISMATCHES, _count, cap=np.inf)
JUKES_CANTOR = Model("jc", DNA_MISMATCHES, _jukes_cantor)
KIMURA_TWO_PARAMETER = Model("k2p", SUBSTITUTIONS, _kimura_two_parameter)
TAMURA_NEI = Model("tn93", KINDS_OF_TRANSITION, _tamura_nei, constants=_tamura_nei_constants)
KIMURA_PROTEIN = Model("kimura", PROTEIN_MISMATCHES, _kimura_protein)
SCOREDIST = Model("scoredist", SCORES, _scoredist)
DNA_ONE_GAP = Model("onegap", DNA_GAP_RUNS, _one_gap, cap=1.0)
PROTEIN_ONE_GAP = Model("onegap", PROTEIN_GAP_RUNS, _one_gap, cap=1.0)
# What NINJA computes with `--corr_type n`.
DNA_UNCORRECTED = Model("uncorrected", DNA_MISMATCHES, _p, cap=1.0)
PROTEIN_UNCORRECTED = Model("uncorrected", SCORES, _mean_dissimilarity, cap=1.0)
