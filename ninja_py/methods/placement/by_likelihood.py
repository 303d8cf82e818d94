"""Choosing an edge by the likelihood of the newcomer's own letters.

A place's score is the log of their chance, given the letters of the neighbourhood. That leaves out
the chance of those others, so the scores of two neighbourhoods can be compared. Lengths are tried
on a grid, which lets the columns pass by once, however many they are.
"""

import math
import os
import threading
from typing import Any, NamedTuple

import numpy as np

from ninja_py.arrays import Array, aligned_zeros
from ninja_py.compiled.jit import inline, kernel, uint64
from ninja_py.compiled.simd import (
    LANES,
    WIDE_LANES,
    convert,
    gather,
    lane_bits,
    lane_numbers,
    lane_of,
    lane_sum,
    load_whole,
    load_wide,
    popcount,
    store_whole,
    trailing_zeros,
    where,
)
from ninja_py.distances.sequences.letters import STRETCH_COLUMNS, Letters
from ninja_py.distances.sequences.logarithms import minus_log
from ninja_py.methods.likelihood import partials
from ninja_py.methods.likelihood.substitution import Substitutions, fill_chances, usual_model
from ninja_py.methods.placement.growing_tree import NONE, Graft
from ninja_py.methods.placement.neighbourhood import graft_on
from ninja_py.methods.placement.placer import Judge, Newcomer

X = lambda name, default: float(os.environ.get(name, default))
_LN2 = 0.6931471805599453
# The shares of an edge, and the lengths of the new branch: to choose the edge, as multiples of the
# distance to the nearest leaf; and to settle on it, of the best of those. Both run evenly from 0 to 1.
_ROUGH_SHARES, _ROUGH_LENGTHS = np.array([1, 3, 5]) / 6, np.ldexp(1.0, np.arange(-5, 3))
_FINE_SHARES = np.arange(9) / 8
_FINE_LENGTHS = np.append(0, np.cumprod([0.5, *[math.sqrt(math.sqrt(2))] * 8]))
# In substitutions over all sites. A change on a branch of length 0 is rare, but not impossible.
_SHORTEST = X("SHORT", 0.1)
_PRIOR = X("PRIOR", 0.0)


class _Trial(NamedTuple):
    """Steps `first..stop` are tried at these shares and lengths. `scores[step, share, length]`."""

    first: int
    stop: int
    shares: Array
    lengths: Array
    scores: Array


class _Scratch(NamedTuple):
    # The chances along each step; along the two parts of its edge; and along each new branch.
    of_steps: Array
    of_parts: Array
    of_branches: Array
    # By step, the partials of all beyond its node, at that node and at the one before; and of all
    # else, at the one before.
    beyond: Array
    brought: Array
    behind: Array
    # The newcomer's at the foot of each new branch, and a few to work in.
    newcomer: Array
    spare: Array
    # The chance of the columns so far at each place, as a number near 1 and a power of two.
    products: Array
    exponents: Array
    columns: Array


class Likelihood(Judge):
    starts, most_steps, edges_tried = int(X("STARTS", 4)), int(X("STEPS", 96)), int(X("TRIED", 24))
    # Distances that saturate are no closer guide.
    tolerated_stretch = 3.0

    def __init__(self, letters: Letters, row_of: Array, counts_changes: bool) -> None:
        """With `counts_changes`, a tree's lengths are over all sites, and not for each."""
        self._letters, self._row_of, self._model = letters, row_of.astype(np.int64), usual_model(letters.alphabet)
        self._unit, self._local = letters.sites if counts_changes else 1, threading.local()

    def lengths_among(self, leaves: Array) -> Array:
        sequences, missing = self._row_of[leaves], self._letters.alphabet.missing
        constant = self._letters.constant[sequences]
        compared, differing = np.minimum.outer(constant, constant), 0
        for rows, places in self._letters.of(sequences):
            codes = rows[places]
            shared = [(codes < missing) & (own < missing) for own in codes]
            compared = compared + np.sum(shared, axis=2)
            differing += np.sum(shared & (codes[:, None] != codes), axis=2)
        # As under rates that vary among sites, which needs no logarithm.
        unsaturated = compared - differing / (1 - 1 / missing)
        return (
            self.stretch * self._unit * differing / np.where(unsaturated > 0, unsaturated, np.nan)
        )

    def best_step(self, newcomer: Newcomer, steps: Array) -> tuple[float, int, Graft]:
        lengths = _ROUGH_LENGTHS * newcomer.least_distance
        stop = min(self.edges_tried + 1, len(steps))
        scores = self._scores(newcomer, steps, 1, stop, _ROUGH_SHARES, lengths)
        peaks = _peaks(scores)[0].max(axis=1)
        peaks = peaks + _PRIOR * np.log(
            steps["length"][1:stop] / (self.stretch * self._unit) + _SHORTEST / self._letters.sites
        )
        best = int(peaks.argmax())
        length = lengths[scores[best].max(axis=0).argmax()]
        return float(peaks[best]), 1 + best, graft_on(steps[1 + best], 0.5, length)

    def settle(self, newcomer: Newcomer, steps: Array, step: int, rough: Graft) -> Graft:
        lengths = _FINE_LENGTHS * rough.length
        scores = self._scores(newcomer, steps, step, step + 1, _FINE_SHARES, lengths)[0]
        share, length = divmod(int(scores.argmax()), len(lengths))
        place = 1 + _peaks(scores[share, 1:])[1] if length else 0
        length_found = np.interp(place, np.arange(len(lengths)), lengths)
        return graft_on(steps[step], _FINE_SHARES[share], self.stretch * self._unit * length_found)

    def _scores(
        self, newcomer: Newcomer, steps: Array, first: int, stop: int, shares: Array, lengths: Array
    ) -> Array:
        if not hasattr(self._local, "scratch"):
            self._local.scratch = self._new_scratch()
        scratch, letters = self._local.scratch, self._letters
        trial = _Trial(first, stop, shares, lengths, np.zeros((stop, len(shares), len(lengths))))
        # The centre has no leaf, and its place is the newcomer's. Other inner steps repeat that.
        leaves = np.where(steps["leaf"] == NONE, newcomer.leaf, steps["leaf"])
        sequences, per_site = self._row_of[leaves], 1 / (self.stretch * self._unit)
        _fill_all_chances(self._model, steps, per_site, _SHORTEST / letters.sites, trial, scratch)
        unchanged = letters.constant.item(sequences[0])
        for rows, places in letters.of(sequences):
            unchanged += _add_columns(self._model, steps, rows, places, trial, scratch)
        _add_unchanged(self._model, unchanged, trial, scratch)
        return trial.scores[first:]

    def _new_scratch(self) -> _Scratch:
        states, steps = len(self._model.frequencies), self.most_steps
        shares, lengths = len(_FINE_SHARES), len(_FINE_LENGTHS)
        places = (self.edges_tried + 1) * len(_ROUGH_SHARES) + shares
        chances = [aligned_zeros((n, states**2), np.float32) for n in (steps, 2 * places, lengths)]
        vectors = [
            aligned_zeros((n, states * LANES), np.float32) for n in (*[steps] * 3, lengths, 4)
        ]
        totals = [aligned_zeros((places, lengths * LANES), kind) for kind in (np.float32, np.int32)]
        # A replicate may draw a stretch's columns several times.
        return _Scratch(*chances, *vectors, *totals, np.zeros(4 * STRETCH_COLUMNS, np.uint32))


def _peaks(scores: Array) -> tuple[Array, Array]:
    """Along the last axis: the top of the parabola through the best three, and its place."""
    middle = scores.argmax(axis=-1, keepdims=True).clip(1, scores.shape[-1] - 2)
    before, at, after = np.moveaxis(
        np.take_along_axis(scores, middle + np.arange(-1, 2), -1), -1, 0
    )
    slope, bend = (after - before) / 2, np.minimum(after + before - 2 * at, -1e-9)
    shift = (-slope / bend).clip(-1, 1)
    top = np.maximum(at + shift * slope + shift * shift * bend / 2, scores.max(axis=-1))
    return top, middle[..., 0] + shift


@kernel
def _fill_all_chances(
    model: Substitutions, steps: Array, per_site: float, shortest: float, trial: _Trial,
    scratch: _Scratch,
) -> None:  # fmt: skip
    for k in range(1, len(steps)):
        length = per_site * (steps[k].length + steps[k].beyond)
        fill_chances(model, max(length, shortest), scratch.of_steps[k])
    part = 0
    for k in range(trial.first, trial.stop):
        length = max(per_site * steps[k].length, shortest)
        for share in trial.shares:
            for way in (share * length + per_site * steps[k].beyond, (1 - share) * length):
                fill_chances(model, way, scratch.of_parts[part])
                part += 1
    for k, length in enumerate(trial.lengths):
        fill_chances(model, max(length, shortest / 16), scratch.of_branches[k])


@inline
def _telling_columns(
    states: int, steps: Array, rows: Array, places: Array, columns: Array
) -> tuple[int, int]:
    """List the newcomer's columns, but for those where most leaves have its letter and none
    another. Returns how many there are of each kind."""
    listed = unchanged = 0
    for start in range(0, rows.shape[1], WIDE_LANES):
        own = load_wide(rows[places[0]], start, 0)
        has_letter = lane_bits(own < states)
        if has_letter == 0:
            continue
        others, agreeing, leaves = own ^ own, own ^ own, 0
        for k in range(1, len(steps)):
            if steps[k].leaf != NONE:
                theirs = load_wide(rows[places[k]], start, 0)
                others |= where(theirs < states, theirs ^ own, 0)
                agreeing += convert(theirs == own, np.uint8)
                leaves += 1
        telling = has_letter & lane_bits((others != 0) | (agreeing <= leaves // 2))
        unchanged += popcount(has_letter ^ telling)
        while telling:
            columns[listed] = start + trailing_zeros(telling)
            listed += 1
            telling &= telling - 1
    return listed, unchanged


@inline
def _prune(
    model: Substitutions, steps: Array, rows: Array, places: Array, columns: Any, stop: int,
    scratch: _Scratch,
) -> None:  # fmt: skip
    """The partials beyond every step, and those behind the steps up to `stop`."""
    beyond, brought, behind = scratch.beyond, scratch.brought, scratch.behind
    for k in range(len(steps) - 1, 0, -1):
        step = steps[k]
        if step.leaf != NONE:
            codes = convert(gather(rows[places[k]], columns), np.int32)
            partials.of_letters(model, codes, beyond[k])
        else:
            partials.of_nothing(model, beyond[k])
        for after in range(step.first_after, step.stop_after):
            partials.meet(model, beyond[k], brought[after], beyond[k])
        partials.along(model, scratch.of_steps[k], beyond[k], brought[k])
    for k in range(1, stop):
        before = steps[k].before
        if before:
            partials.along(model, scratch.of_steps[before], behind[before], behind[k])
        else:
            partials.of_nothing(model, behind[k])
        for other in range(steps[before].first_after, steps[before].stop_after):
            if other != k:
                partials.meet(model, behind[k], brought[other], behind[k])


@inline
def _multiply_in(model: Substitutions, trial: _Trial, scratch: _Scratch) -> None:
    """The chance of the newcomer's letters in these 16 columns, at every place."""
    near, far, point, nothing = (
        scratch.spare[0],
        scratch.spare[1],
        scratch.spare[2],
        scratch.spare[3],
    )
    partials.of_nothing(model, nothing)
    for place in range((trial.stop - trial.first) * len(trial.shares)):
        k = trial.first + place // len(trial.shares)
        partials.along(model, scratch.of_parts[2 * place], scratch.beyond[k], near)
        partials.along(model, scratch.of_parts[2 * place + 1], scratch.behind[k], far)
        partials.meet(model, near, far, point)
        given = 1 / partials.chance_of_all(model, point, nothing)
        products, exponents = scratch.products[place], scratch.exponents[place]
        for length in range(len(trial.lengths)):
            at, chance = (
                length * LANES,
                partials.chance_of_all(model, point, scratch.newcomer[length]),
            )
            product = load_whole(products, at) * (chance * given)
            taken = partials.exponents_of(product)
            store_whole(products, at, product * partials.power_of_two(0 - taken))
            store_whole(exponents, at, load_whole(exponents, at) + taken)


@kernel
def _add_columns(
    model: Substitutions, steps: Array, rows: Array, places: Array, trial: _Trial, scratch: _Scratch
) -> int:
    """Add a stretch's telling columns to the scores, and return the number of the others."""
    states, shares = len(model.frequencies), len(trial.shares)
    listed, unchanged = _telling_columns(states, steps, rows, places, scratch.columns)
    tried = (trial.stop - trial.first) * shares
    for place in range(tried):
        for at in range(0, len(trial.lengths) * LANES, LANES):
            store_whole(scratch.products[place], at, convert(1, np.float32))
            store_whole(scratch.exponents[place], at, convert(0, np.int32))
    for start in range(0, listed, LANES):
        is_listed = lane_numbers() < listed - start
        columns = where(is_listed, load_whole(scratch.columns, start), 0)
        own = where(is_listed, convert(gather(rows[places[0]], columns), np.int32), states)
        partials.of_letters(model, own, scratch.spare[0])
        for k in range(len(trial.lengths)):
            partials.along(model, scratch.of_branches[k], scratch.spare[0], scratch.newcomer[k])
        _prune(model, steps, rows, places, columns, trial.stop, scratch)
        _multiply_in(model, trial, scratch)
    for place in range(tried if listed else 0):
        scores = trial.scores[trial.first + place // shares, place % shares]
        for k in range(len(scores)):
            products = load_whole(scratch.products[place], k * LANES)
            scores[k] -= lane_sum(minus_log(products, 1 - products))
            scores[k] += _LN2 * lane_sum(load_whole(scratch.exponents[place], k * LANES))
    return unchanged


@kernel
def _add_unchanged(model: Substitutions, columns: int, trial: _Trial, scratch: _Scratch) -> None:
    """In these columns all that counts is that nothing happened on the new branch."""
    states = len(model.frequencies)
    for k in range(len(trial.lengths)):
        changed = 0.0
        for at in range(states * states):
            if at % (states + 1):
                changed += model.frequencies[at // states] * scratch.of_branches[k, uint64(at)]
        chance = convert(changed, np.float32)
        cost = np.float64(columns) * lane_of(minus_log(1 - chance, chance), 0)
        for step in range(trial.first, trial.stop):
            for share in range(len(trial.shares)):
                trial.scores[step, share, k] -= cost
