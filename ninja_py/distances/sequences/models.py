"""Distance models: each turns the tallies of a vector of pairs into their distances.

A formula gives infinity or NaN where it is undefined, and the cap then stands in.
"""

from collections.abc import Callable
from dataclasses import dataclass
from typing import Any, NamedTuple

import numpy as np

from ninja_py.arrays import Array
from ninja_py.compiled.jit import inline
from ninja_py.compiled.simd import convert, where
from ninja_py.distances.sequences.columns import Columns
from ninja_py.distances.sequences.logarithms import exp_minus_one, minus_log
from ninja_py.distances.sequences.tallies import (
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
from ninja_py.matrices.capped import count_cap

# A vector for each tally. The model's `Tallies` say what they count, and how many have a meaning.
PairTallies = tuple[Any, Any, Any, Any]
_DOUBT = 4


class Parameters(NamedTuple):
    """What a model's kernel needs to know of one job."""

    cap: np.float32
    # The shape of the gamma distribution of rates among sites; 0 if they are equal.
    gamma: np.float32
    # All the alignment's columns, with the constant ones that were taken out.
    sites: np.float32
    # Whatever the model's `constants` gave.
    constants: Array
    # A pair that shares no column gets NaN, and not the cap.
    marks_unknown: bool


@dataclass(frozen=True)
class Model:
    """To add one, define it at the end of this file, and list it in registry/models.py."""

    name: str
    tallies: Tallies
    # `formula(tallies, parameters)` gives the pairs' distances.
    formula: Callable[..., Any]
    # None for a count, whose cap follows from the number of columns.
    cap: float | None = 3.0
    # It allows for changes that later ones hid, through `_corrected`, and so takes a gamma shape.
    is_corrected: bool = True
    # What the formula needs to know of the whole alignment, from the share of each core letter.
    constants: Callable[[Array], Array] | None = None

    def cap_for(self, columns: Columns) -> float:
        return self.cap or count_cap(columns.sites)

    def parameters(
        self, columns: Columns, gamma: float | None, marks_unknown: bool = False
    ) -> Parameters:
        """With `constants`, this takes a pass over the alignment."""
        constants = np.zeros((0, 0))
        if self.constants:
            constants = self.constants(columns.letter_shares(self.tallies.alphabet))
        cap, sites = np.float32(self.cap_for(columns)), np.float32(columns.sites)
        return Parameters(
            cap, np.float32(gamma or 0), sites, constants.astype(np.float32), marks_unknown
        )


@inline
def bounded(d: Any, tallies: PairTallies, parameters: Parameters) -> Any:
    """What a formula's result becomes in a row."""
    capped = where(d < parameters.cap, d, parameters.cap)
    return where(tallies[0] > 0, capped, np.nan) if parameters.marks_unknown else capped


@inline
def _corrected(y: Any, x: Any, parameters: Parameters) -> Any:
    """-ln(y), or α (y^(-1/α) - 1) if rates have the gamma shape α. It needs x = 1 - y too."""
    equal_rates = minus_log(y, x)
    if parameters.gamma:
        return exp_minus_one(equal_rates / parameters.gamma) * parameters.gamma
    return equal_rates


@inline
def _tally(tallies: PairTallies, k: int) -> Any:
    return convert(tallies[k], np.float32)


@inline
def _p(tallies: PairTallies, parameters: Parameters) -> Any:
    return _tally(tallies, 1) / _tally(tallies, 0)


@inline
def _count(tallies: PairTallies, parameters: Parameters) -> Any:
    return where(_tally(tallies, 0) > 0, _tally(tallies, 1), np.inf)


@inline
def _scaled(tallies: PairTallies, parameters: Parameters) -> Any:
    # In this order, a pair that lacks no site gets its very count.
    return _tally(tallies, 1) * (parameters.sites / _tally(tallies, 0))


@inline
def _doubting_p(tallies: PairTallies, parameters: Parameters) -> Any:
    return (_tally(tallies, 1) + _DOUBT) / (_tally(tallies, 0) + _DOUBT)


@inline
def _one_gap(tallies: PairTallies, parameters: Parameters) -> Any:
    runs = _tally(tallies, 2)
    return (_tally(tallies, 1) + runs) / (_tally(tallies, 0) + runs)


@inline
def _jukes_cantor(tallies: PairTallies, parameters: Parameters) -> Any:
    # -3/4 ln(1 - 4p/3)
    whole, part = 3 * _tally(tallies, 0), 4 * _tally(tallies, 1)
    inverse = 1 / whole
    return 0.75 * _corrected((whole - part) * inverse, part * inverse, parameters)


@inline
def _kimura_two_parameter(tallies: PairTallies, parameters: Parameters) -> Any:
    # -1/2 ln(1 - a) - 1/4 ln(1 - b) with a = 2P + Q and b = 2Q
    compared, transversions = _tally(tallies, 0), _tally(tallies, 2)
    a_count, b_count = 2 * _tally(tallies, 1) - transversions, 2 * transversions
    inverse = 1 / compared
    a, rest_a = a_count * inverse, (compared - a_count) * inverse
    b, rest_b = b_count * inverse, (compared - b_count) * inverse
    if parameters.gamma:
        return 0.5 * _corrected(rest_a, a, parameters) + 0.25 * _corrected(rest_b, b, parameters)
    # With equal rates one logarithm serves for both.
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
    return terms


@inline
def _tamura_nei_term(term: int, p: Any, q: Any, parameters: Parameters) -> Any:
    constants = parameters.constants[term]
    x = p * constants[1] + q * constants[2]
    return _corrected(1 - x, x, parameters) * constants[0]


@inline
def _tamura_nei(tallies: PairTallies, parameters: Parameters) -> Any:
    inverse = 1 / _tally(tallies, 0)
    transversions, in_pyrimidines = _tally(tallies, 2), _tally(tallies, 3)
    in_purines = _tally(tallies, 1) - transversions - in_pyrimidines
    q = transversions * inverse
    total = _tamura_nei_term(0, in_purines * inverse, q, parameters)
    total += _tamura_nei_term(1, in_pyrimidines * inverse, q, parameters)
    return total + _tamura_nei_term(2, q, q, parameters)


@inline
def _kimura_protein(tallies: PairTallies, parameters: Parameters) -> Any:
    # -ln(1 - p - p^2 / 5)
    p = _p(tallies, parameters)
    x = p + 0.2 * p * p
    return _corrected(1 - x, x, parameters)


@inline
def _mean_dissimilarity(tallies: PairTallies, parameters: Parameters) -> Any:
    return convert(tallies[1] / (tallies[0] * SCORE_UNIT), np.float32)


@inline
def _scoredist(tallies: PairTallies, parameters: Parameters) -> Any:
    # -1.3 ln(1 - x), where x is the mean dissimilarity
    whole, part = tallies[0] * SCORE_UNIT, tallies[1]
    inverse = 1 / convert(whole, np.float32)
    y, x = convert(whole - part, np.float32) * inverse, convert(part, np.float32) * inverse
    return 1.3 * _corrected(y, x, parameters)


DNA_P = Model("p", DNA_MISMATCHES, _p, cap=1.0, is_corrected=False)
PROTEIN_P = Model("p", PROTEIN_MISMATCHES, _p, cap=1.0, is_corrected=False)
DNA_COUNT = Model("count", DNA_MISMATCHES, _count, cap=None, is_corrected=False)
PROTEIN_COUNT = Model("count", PROTEIN_MISMATCHES, _count, cap=None, is_corrected=False)
DNA_SCALED = Model("scaled", DNA_MISMATCHES, _scaled, cap=None, is_corrected=False)
PROTEIN_SCALED = Model("scaled", PROTEIN_MISMATCHES, _scaled, cap=None, is_corrected=False)
JUKES_CANTOR = Model("jc", DNA_MISMATCHES, _jukes_cantor)
KIMURA_TWO_PARAMETER = Model("k2p", SUBSTITUTIONS, _kimura_two_parameter)
TAMURA_NEI = Model("tn93", KINDS_OF_TRANSITION, _tamura_nei, constants=_tamura_nei_constants)
KIMURA_PROTEIN = Model("kimura", PROTEIN_MISMATCHES, _kimura_protein)
SCOREDIST = Model("scoredist", SCORES, _scoredist)
DNA_ONE_GAP = Model("onegap", DNA_GAP_RUNS, _one_gap, cap=1.0, is_corrected=False)
PROTEIN_ONE_GAP = Model("onegap", PROTEIN_GAP_RUNS, _one_gap, cap=1.0, is_corrected=False)
# For finding a fragment's relatives: p, as if a few more columns differed. Else the nearest would
# be whichever barely overlap it.
DNA_NEARNESS = Model("nearness", DNA_MISMATCHES, _doubting_p, cap=1.0, is_corrected=False)
PROTEIN_NEARNESS = Model("nearness", PROTEIN_MISMATCHES, _doubting_p, cap=1.0, is_corrected=False)
# What NINJA computes with `--corr_type n`.
DNA_UNCORRECTED = Model("uncorrected", DNA_MISMATCHES, _p, cap=1.0, is_corrected=False)
PROTEIN_UNCORRECTED = Model("uncorrected", SCORES, _mean_dissimilarity, cap=1.0, is_corrected=False)
