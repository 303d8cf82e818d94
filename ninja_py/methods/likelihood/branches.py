"""Partials of many columns: carried along a branch, joined at a node, and giving a branch's length.

Here a partial is a row for each block of 16 columns. After the states' vectors, a row has one with
the powers of two that were taken out of it.
"""

from typing import Any, NamedTuple

import numpy as np

from ninja_py.arrays import Array, aligned_empty
from ninja_py.compiled.jit import inline, kernel, subroutine, uint64
from ninja_py.compiled.simd import (
    LANES,
    convert,
    fma,
    lane_sum,
    load_whole,
    maximum,
    permute,
    store_whole,
    where,
)
from ninja_py.distances.sequences.logarithms import exp_minus_one, minus_log
from ninja_py.methods.likelihood import partials
from ninja_py.methods.likelihood.spectrum import Spectrum

_LN2 = 0.6931471805599453
LONGEST_BRANCH = 10.0
# A mode has died out by this exponent.
_FULL_DECAY = 40.0
# Rounding must not make a chance negative.
_LEAST_CHANCE = 1e-15
_MOST_NEWTON_STEPS, _LAST_NEWTON_GAIN, _MOST_GROWTH = 12, 0.02, 16.0
# In shortest branches. One that is still shrinking there would go all the way.
_AS_GOOD_AS_SHORTEST = 10


class Lanes(NamedTuple):
    """Some columns under a model, and scratch for working on them."""

    model: Spectrum
    categories: Array
    weights: Array
    # The length that stands for 0.
    shortest: float
    # For each mode, e^(λrt) - 1 by category; and a block's share of it.
    decays: Array
    modes: Array
    # Of a branch's likelihood, by block: what each mode adds, and then its value at length 0.
    terms: Array

    @classmethod
    def of(cls, model: Spectrum, categories: Array, weights: Array, shortest: float) -> "Lanes":
        """The columns fill whole blocks."""
        states = len(model.frequencies)
        decays, modes = aligned_empty((2, states * LANES), np.float32)
        terms = aligned_empty((len(weights) // LANES, (states + 1) * LANES), np.float32)
        categories, weights = categories.astype(np.int32), weights.astype(np.float32)
        return cls(model, categories, weights, shortest, decays, modes, terms)

    def new_partials(self, count: int) -> Array:
        return aligned_empty((count, *self.terms.shape), np.float32)


@inline
def _four_rows(model: Spectrum, matrix: Array, first: int, vectors: Array) -> Any:
    """Of the product of a flat square matrix and a vector for each state."""
    states = len(model.frequencies)
    a = b = c = d = convert(0, np.float32)
    for k in range(states):
        vector, at = load_whole(vectors, k * LANES), first * states + k
        a = fma(vector, matrix[uint64(at)], a)
        b = fma(vector, matrix[uint64(at + states)], b)
        c = fma(vector, matrix[uint64(at + 2 * states)], c)
        d = fma(vector, matrix[uint64(at + 3 * states)], d)
    return a, b, c, d


@inline
def _fill_decays(lanes: Lanes, length: float) -> None:
    for at in range(0, len(lanes.model.frequencies) * LANES, LANES):
        exponent = load_whole(lanes.model.speeds, at) * length
        growth = exp_minus_one(where(exponent < _FULL_DECAY, exponent, _FULL_DECAY))
        store_whole(lanes.decays, at, growth / (-1 - growth))


@inline
def fill_tip(lanes: Lanes, codes: Array, partial: Array) -> None:
    for block in range(len(partial)):
        own = convert(load_whole(codes, block * LANES), np.int32)
        partials.of_letters(lanes.model, own, partial[block])
        store_whole(partial[block], len(lanes.model.frequencies) * LANES, convert(0, np.float32))


@subroutine
def carry(lanes: Lanes, length: float, beyond: Array, brought: Array) -> None:
    """The partial at this end of a branch, from the one at its other end."""
    model, modes, states = lanes.model, lanes.modes, len(lanes.model.frequencies)
    _fill_decays(lanes, length)
    for block in range(len(beyond)):
        far, near = beyond[block], brought[block]
        categories = load_whole(lanes.categories, block * LANES)
        for first in range(0, states, 4):
            sums = _four_rows(model, model.to_modes, first, far)
            for k in range(4):
                at = (first + k) * LANES
                store_whole(modes, at, sums[k] * permute(load_whole(lanes.decays, at), categories))
        for first in range(0, states, 4):
            sums = _four_rows(model, model.to_states, first, modes)
            for k in range(4):
                at = (first + k) * LANES
                store_whole(near, at, maximum(load_whole(far, at) + sums[k], _LEAST_CHANCE))
        store_whole(near, states * LANES, load_whole(far, states * LANES))


@inline
def _powers(model: Spectrum, one: Array, other: Array) -> Any:
    at = len(model.frequencies) * LANES
    return load_whole(one, at) + load_whole(other, at)


@subroutine
def join(lanes: Lanes, one: Array, other: Array, joined: Array) -> None:
    """Two partials at one point, as one."""
    model = lanes.model
    for block in range(len(one)):
        taken = convert(partials.meet(model, one[block], other[block], joined[block]), np.float32)
        powers = _powers(model, one[block], other[block]) + taken
        store_whole(joined[block], len(model.frequencies) * LANES, powers)


@inline
def _weighted_logs(weights: Array, block: int, chances: Any, powers: Any) -> Any:
    logs = convert(powers, np.float64) * _LN2 - convert(minus_log(chances, 1 - chances), np.float64)
    return logs * convert(load_whole(weights, block * LANES), np.float64)


@subroutine
def log_likelihood(lanes: Lanes, one: Array, other: Array) -> float:
    """Where these two partials at one point cover the whole tree."""
    model, total = lanes.model, convert(0, np.float64)
    for block in range(len(one)):
        chances = partials.chance_of_all(model, one[block], other[block])
        total += _weighted_logs(
            lanes.weights, block, chances, _powers(model, one[block], other[block])
        )
    return lane_sum(total)


@kernel
def fill_likelihoods(lanes: Lanes, one: Array, other: Array, chances: Array, powers: Array) -> None:
    """Likewise that of each column, as a chance and a power of two."""
    for block in range(len(one)):
        at = block * LANES
        store_whole(chances, at, partials.chance_of_all(lanes.model, one[block], other[block]))
        store_whole(powers, at, _powers(lanes.model, one[block], other[block]))


@kernel
def sum_of_logs(chances: Array, powers: Array, weights: Array) -> float:
    """The log-likelihood of such columns."""
    total = convert(0, np.float64)
    for block in range(len(weights) // LANES):
        own = load_whole(chances, block * LANES), load_whole(powers, block * LANES)
        total += _weighted_logs(weights, block, own[0], own[1])
    return lane_sum(total)


@inline
def _fill_terms(lanes: Lanes, one: Array, other: Array) -> None:
    model, states = lanes.model, len(lanes.model.frequencies)
    for block in range(len(one)):
        terms = lanes.terms[block]
        for side in range(2):
            partial = other[block] if side else one[block]
            for first in range(0, states, 4):
                sums = _four_rows(model, model.to_modes, first, partial)
                for k in range(4):
                    at = (first + k) * LANES
                    store_whole(terms, at, sums[k] * load_whole(terms, at) if side else sums[k])
        store_whole(terms, states * LANES, partials.chance_of_all(model, one[block], other[block]))


@inline
def _chances_across(lanes: Lanes, block: int) -> Any:
    """Of a block's columns, at the length whose decays are filled; and their two derivatives."""
    states, terms = len(lanes.model.frequencies), lanes.terms[block]
    categories = load_whole(lanes.categories, block * LANES)
    chances = load_whole(terms, states * LANES)
    slopes = curvatures = convert(0, np.float32)
    for at in range(0, states * LANES, LANES):
        term, decay = load_whole(terms, at), permute(load_whole(lanes.decays, at), categories)
        speed = permute(load_whole(lanes.model.speeds, at), categories)
        chances, loss = fma(term, decay, chances), fma(term, decay, term) * speed
        slopes, curvatures = slopes - loss, fma(loss, speed, curvatures)
    return maximum(chances, _LEAST_CHANCE), slopes, curvatures


@inline
def _derivatives(lanes: Lanes) -> tuple[float, float]:
    """Of the log-likelihood."""
    slope = curvature = convert(0, np.float32)
    for block in range(len(lanes.terms)):
        chances, slopes, curvatures = _chances_across(lanes, block)
        inverse, weights = 1 / chances, load_whole(lanes.weights, block * LANES)
        slopes *= inverse
        slope = fma(weights, slopes, slope)
        curvature = fma(weights, curvatures * inverse - slopes * slopes, curvature)
    return lane_sum(slope), lane_sum(curvature)


@inline
def _growth(length: float, slope: float, curvature: float) -> float:
    """The factor by which a length should change."""
    if curvature >= 0:
        return 4.0 if slope > 0 else 0.25
    newton = slope / (-curvature * length)
    if newton >= 1:
        return 1 + newton
    # The peak of a·log(t) - b·t, which is the very shape where changes are few.
    return min(1 / (1 - newton), _MOST_GROWTH)


@subroutine
def best_length(lanes: Lanes, one: Array, other: Array, length: float) -> tuple[float, float]:
    """Of the branch between two partials, starting from this one; and the log-likelihood there."""
    _fill_terms(lanes, one, other)
    for _ in range(_MOST_NEWTON_STEPS):
        _fill_decays(lanes, length)
        slope, curvature = _derivatives(lanes)
        before, length = length, min(length * _growth(length, slope, curvature), LONGEST_BRANCH)
        if length < min(before, _AS_GOOD_AS_SHORTEST * lanes.shortest):
            length = lanes.shortest
        if slope * (length - before) < _LAST_NEWTON_GAIN:
            break
    _fill_decays(lanes, length)
    total = convert(0, np.float64)
    for block in range(len(one)):
        powers = _powers(lanes.model, one[block], other[block])
        total += _weighted_logs(lanes.weights, block, _chances_across(lanes, block)[0], powers)
    return length, lane_sum(total)
