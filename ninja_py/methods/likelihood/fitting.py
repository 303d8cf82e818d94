"""The model of an alignment: GTR or LG, and one of 16 rates for each column."""

import functools
import itertools
import math
from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from ninja_py.arrays import Array
from ninja_py.compiled.jit import kernel
from ninja_py.compiled.simd import LANES, convert, lane_sum, load_whole, store_whole
from ninja_py.distances.sequences.alphabets import DNA
from ninja_py.methods.likelihood.borders import CutTree, Means
from ninja_py.methods.likelihood.branches import sum_of_logs
from ninja_py.methods.likelihood.focus import Focused, focus_on_top, likelihoods_of
from ninja_py.methods.likelihood.sites import Sites
from ninja_py.methods.likelihood.spectrum import Spectrum, spectrum_of
from ninja_py.methods.likelihood.substitution import usual_rates

# From about 1/40 to 30.
_GRID = np.cumprod([0.025, *[1.6] * (LANES - 1)])
# Each brings the share of columns at each rate from a broad guess nearer to what the data show.
_STEPS_OF_THE_SHARES = 30
_NEAR_RATES = 4
# Rarer changes than these would be lost in float32's rounding.
_LEAST_FREQUENCY, _WIDEST_RATIO = 0.01, 200
_LOWEST_POWER = -80
_FACTORS = (2.0, 1.4, 1.2, 1.1, 1.05)


@dataclass(frozen=True)
class Fitted:
    exchangeabilities: Array
    frequencies: Array
    # The rate of each category, whose mean over all sites is 1; and each column's category.
    rates: Array
    categories: Array

    @classmethod
    def first_guess(cls, sites: Sites) -> "Fitted":
        exchangeabilities, frequencies = usual_rates(sites.alphabet)
        if sites.alphabet is DNA:
            frequencies = np.maximum(sites.letter_shares, _LEAST_FREQUENCY)
        categories = np.zeros(len(sites.weights), np.uint8)
        return cls(
            exchangeabilities, frequencies / math.fsum(frequencies), np.ones(LANES), categories
        )

    @functools.cached_property
    def spectrum(self) -> Spectrum:
        return spectrum_of(self.exchangeabilities, self.frequencies, self.rates)

    def times(self, pair: tuple[int, int], factor: float) -> "Fitted":
        """With this pair of letters so many times as exchangeable."""
        changed = self.exchangeabilities.copy()
        changed[pair] = changed[pair[::-1]] = changed[pair] * factor
        return replace(self, exchangeabilities=changed)

    def as_record(self, sites: Sites) -> dict[str, Any]:
        """For the report. Exchangeabilities are over that of G and T, as is usual."""
        counts = np.bincount(self.categories, sites.weights, LANES)
        rates = [
            {"rate": round(rate, 4), "sites": round(count)}
            for rate, count in zip(self.rates.tolist(), counts.tolist(), strict=True)
            if count
        ]
        if sites.alphabet is not DNA:
            return {"model": "LG", "rates": rates}
        code = {base: DNA.core.index(base) for base in "ACGT"}
        between = self.exchangeabilities / self.exchangeabilities[code["G"], code["T"]]
        return {
            "model": "GTR",
            "frequencies": {a: round(self.frequencies.item(code[a]), 4) for a in code},
            "exchangeabilities": {
                a + b: round(between.item(code[a], code[b]), 4)
                for a, b in itertools.combinations(code, 2)
            },
            "rates": rates,
        }


def with_rates(fitted: Fitted, cut: CutTree, means: Means) -> tuple[Fitted, float]:
    """Each column gets about its posterior mean. The tree's lengths must grow by the factor."""
    sites, model = cut.sites, replace(fitted, rates=_GRID).spectrum
    count, weights = sites.first_with_gaps, sites.weights.astype(float)
    ratios, powers = np.zeros((count, LANES), np.float32), np.full((count, LANES), -np.inf, "f4")
    for tried in _categories_to_try(fitted, count):
        at = np.arange(count), tried
        ratios[at], powers[at] = cut.likelihoods(model, tried, means)
    powers -= powers.max(axis=1, keepdims=True)
    np.ldexp(ratios, np.maximum(powers, _LOWEST_POWER, out=powers).astype(np.int8), out=ratios)
    # A constant column with gaps gets the rate of those without, which saves most of the work.
    letters = sites.letters[count:]
    weights = weights[:count] + np.bincount(letters, weights[count:], count)

    shares, of_columns = _GRID / (1 + _GRID) / (1 + _GRID), np.empty(len(weights))
    for _ in range(_STEPS_OF_THE_SHARES):
        _step_shares(ratios, weights, _GRID, shares, of_columns)
    bounds = np.sqrt(_GRID[1:] * _GRID[:-1])
    categories = np.searchsorted(bounds, of_columns).astype(np.uint8)
    totals, counts = (
        np.bincount(categories, each, LANES) for each in (weights * of_columns, weights)
    )
    mean = math.fsum(totals) / math.fsum(counts)
    rates = np.divide(totals, counts, out=_GRID.copy(), where=counts > 0) / mean
    return replace(fitted, rates=rates, categories=np.append(categories, categories[letters])), mean


def _categories_to_try(fitted: Fitted, count: int) -> list[Array]:
    """Of the grid, for each column: at first all, and later those around its rate."""
    if (fitted.rates == 1).all():
        return [np.full(count, category, np.uint8) for category in range(LANES)]
    above = np.searchsorted(_GRID, fitted.rates)[fitted.categories[:count]]
    lowest = np.clip(above - _NEAR_RATES // 2, 0, LANES - _NEAR_RATES).astype(np.uint8)
    return [lowest + step for step in range(_NEAR_RATES)]


@kernel
def _step_shares(ratios: Array, weights: Array, grid: Array, shares: Array, means: Array) -> None:
    """One step of expectation and maximisation. It also gives each column's mean rate."""
    prior, total = load_whole(shares, 0), convert(0, np.float64)
    for column in range(len(weights)):
        posterior = convert(load_whole(ratios[column], 0), np.float64) * prior
        posterior /= lane_sum(posterior)
        means[column] = lane_sum(posterior * load_whole(grid, 0))
        total += posterior * weights[column]
    store_whole(shares, 0, total / lane_sum(total) + 1e-12)


def with_exchangeabilities(fitted: Fitted, sample: list[Focused]) -> Fitted:
    """Change each in turn, by smaller and smaller factors, while the pieces' likelihood rises."""
    orders = [state.tree.top_down() for state in sample]

    def score(tried: Fitted) -> float:
        between = tried.exchangeabilities[np.triu_indices(len(tried.frequencies), 1)]
        if between.max() > _WIDEST_RATIO * between.min():
            return -math.inf
        total = 0.0
        for state, order in zip(sample, orders, strict=True):
            under_it = state._replace(lanes=state.lanes._replace(model=tried.spectrum))
            focus_on_top(under_it, order)
            total += sum_of_logs(*likelihoods_of(under_it), state.lanes.weights)
        return total

    best, pairs = score(fitted), list(itertools.combinations(range(len(fitted.frequencies)), 2))
    for factor, pair in itertools.product(_FACTORS, pairs):
        for change in (factor, 1 / factor):
            start = fitted
            while (found := score(tried := fitted.times(pair, change))) > best:
                fitted, best = tried, found
            if fitted is not start:
                break
    return fitted
