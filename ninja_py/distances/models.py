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
    DNA_MISMATCHES,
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
def _p(tallies: Array, at: int) -> Any:
    return _tally(tallies, 1, at) / _tally(tallies, 0, at)


@inline
def _jukes_cantor(tallies: Array, at: int) -> Any:
    # -3/4 ln(1 - 4p/3)
    whole, part = 3 * _tally(tallies, 0, at), 4 * _tally(tallies, 1, at)
    inverse = 1 / whole
    return 0.75 * minus_log((whole - part) * inverse, part * inverse)


@inline
def _kimura_two_parameter(tallies: Array, at: int) -> Any:
    # -1/2 ln(1 - a) - 1/4 ln(1 - b) with a = 2P + Q and b = 2Q, as one logarithm
    compared, transversions = _tally(tallies, 0, at), _tally(tallies, 2, at)
    a_count, b_count = 2 * _tally(tallies, 1, at) - transversions, 2 * transversions
    inverse = 1 / compared
    a, rest_a = a_count * inverse, (compared - a_count) * inverse
    b, rest_b = b_count * inverse, (compared - b_count) * inverse
    square = rest_a * rest_a
    return where(rest_a > 0, 0.25 * minus_log(square * rest_b, a * (2 - a) + b * square), np.inf)


@inline
def _scoredist(tallies: Array, at: int) -> Any:
    # -1.3 ln(1 - x), where x is the mean dissimilarity
    whole, part = load_whole(tallies[0], at) * SCORE_UNIT, load_whole(tallies[1], at)
    inverse = 1 / convert(whole, np.float32)
    y, x = convert(whole - part, np.float32) * inverse, convert(part, np.float32) * inverse
    return 1.3 * minus_log(y, x)


MODELS = {
    (model.name, model.tallies.alphabet.name): model
    for model in (
        Model("p", DNA_MISMATCHES, _p, cap=1.0),
        Model("p", PROTEIN_MISMATCHES, _p, cap=1.0),
        Model("jc", DNA_MISMATCHES, _jukes_cantor),
        Model("k2p", SUBSTITUTIONS, _kimura_two_parameter),
        Model("scoredist", SCORES, _scoredist),
    )
}
DEFAULT_MODELS = {"dna": "k2p", "protein": "scoredist"}
