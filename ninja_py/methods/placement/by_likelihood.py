"""Choosing an edge by the likelihood of the newcomer's own letters."""

import math
import threading

import numpy as np

from ninja_py.arrays import Array
from ninja_py.compiled.jit import kernel
from ninja_py.compiled.simd import (
    WIDE_LANES,
    convert,
    lane_bits,
    load_wide,
    popcount,
)
from ninja_py.distances.sequences.letters import Letters
from ninja_py.methods.likelihood.substitution import usual_model
from ninja_py.methods.placement.growing_tree import NONE, Graft
from ninja_py.methods.placement.neighbourhood import graft_on
from ninja_py.methods.placement.placer import Judge, Newcomer
from ninja_py.methods.placement.scoring import Trial, add_stretch, new_scratch

# The shares of an edge, and the lengths of the new branch: to choose the edge, as multiples of the
# distance to the nearest leaf; and to settle on it, of the best of those.
_ROUGH_SHARES, _ROUGH_LENGTHS = np.array([1, 3, 5]) / 6, np.ldexp(1.0, np.arange(-5, 3))
_FINE_SHARES = np.arange(9) / 8
_FINE_LENGTHS = np.append(0, np.cumprod([0.5, *[math.sqrt(math.sqrt(2))] * 8]))
# In substitutions over all sites. A change on a branch of length 0 is rare, but not impossible.
_SHORTEST = 0.1
# Where few columns differ, many places all but tie, and each is quick to try.
_FEWEST_SEARCHES, _SEARCHES_TIMES_DIFFERENCES = 4, 32
_LEAVES_HERE = 7


class Likelihood(Judge):
    nearest, most_steps, edges_tried = 256, 96, 24
    # Distances that saturate are no closer guide.
    tolerated_stretch = 3.0

    def __init__(self, letters: Letters, row_of: Array, counts_changes: bool) -> None:
        """With `counts_changes`, a tree's lengths are over all sites, and not for each."""
        self._letters, self._row_of, self._model = (
            letters,
            row_of.astype(np.int64),
            usual_model(letters.alphabet),
        )
        self._unit, self._local = letters.sites if counts_changes else 1, threading.local()

    def lengths_among(self, leaves: Array) -> Array:
        sequences, states = self._row_of[leaves].tolist(), len(self._model.frequencies)
        counts = [[self._letters.differences(a, b) for a in sequences] for b in sequences]
        differing, compared = np.transpose(counts)
        # Corrected as for rates that vary among sites, which needs no logarithm.
        unsaturated = compared - differing * states / (states - 1)
        lengths: Array = differing / np.where(unsaturated > 0, unsaturated, np.nan)
        return self.stretch * self._unit * lengths

    def newcomer(self, leaf: int, row: Array, nearest: Array) -> Newcomer:
        differing, compared = self._letters.differences(*self._row_of[[leaf, nearest[0]]])
        searches = max(_SEARCHES_TIMES_DIFFERENCES // (differing + 2), _FEWEST_SEARCHES)
        return Newcomer(leaf, row, nearest, searches, (differing + 2) / (compared + 2))

    def further_starts(self, newcomer: Newcomer, steps: Array) -> Array:
        """The near leaves that have most of the newcomer's letters which are rare here."""
        here = steps["leaf"][steps["leaf"] != NONE][:_LEAVES_HERE]
        sequences = self._row_of[np.concatenate([[newcomer.leaf], here, newcomer.nearest])]
        shared, missing = np.zeros(len(newcomer.nearest), np.int64), self._letters.alphabet.missing
        for rows, places in self._letters.of(sequences):
            _count_rare_shared(rows, places, len(here), missing, shared)
        promising: Array = newcomer.nearest[2 * shared > shared.max()]
        return promising

    def best_step(self, newcomer: Newcomer, steps: Array) -> tuple[float, int, Graft]:
        lengths, stop = _ROUGH_LENGTHS * newcomer.length, min(self.edges_tried + 1, len(steps))
        scores = self._scores(newcomer, steps, 1, stop, _ROUGH_SHARES, lengths)
        score, best, _, length = _peak(scores, lengths)
        return (
            score,
            1 + best,
            graft_on(steps[1 + best], 0.5, length if length > lengths[0] else 0.0),
        )

    def settle(self, newcomer: Newcomer, steps: Array, step: int, rough: Graft) -> Graft:
        lengths = _FINE_LENGTHS * (rough.length or _ROUGH_LENGTHS[0] * newcomer.length)
        scores = self._scores(newcomer, steps, step, step + 1, _FINE_SHARES, lengths)
        _, _, share, length = _peak(scores, lengths)
        return graft_on(steps[step], _FINE_SHARES[share], self.stretch * self._unit * length)

    def _scores(
        self, newcomer: Newcomer, steps: Array, first: int, stop: int, shares: Array, lengths: Array
    ) -> Array:
        if not hasattr(self._local, "scratch"):
            states, tried = len(self._model.frequencies), self.edges_tried * len(_ROUGH_SHARES)
            self._local.scratch = new_scratch(states, self.most_steps, tried, len(_FINE_LENGTHS))
        scratch, letters = self._local.scratch, self._letters
        scores, per_site = (
            np.zeros((stop, len(shares), len(lengths))),
            1 / (self.stretch * self._unit),
        )
        trial = Trial(first, stop, shares, lengths, per_site, _SHORTEST / letters.sites, scores)
        # The centre has no leaf, and its place is the newcomer's. Other inner steps repeat that.
        leaves = np.where(steps["leaf"] == NONE, newcomer.leaf, steps["leaf"])
        sequences = self._row_of[leaves]
        constant = letters.constant.item(sequences[0])
        for rows, places in letters.of(sequences):
            add_stretch(self._model, steps, rows, places, constant, trial, scratch)
            constant = 0
        return scores[first:]


@kernel
def _count_rare_shared(rows: Array, places: Array, here: int, missing: int, shared: Array) -> None:
    """The `places` are the newcomer's, those of so many leaves `here`, and those of the others."""
    for start in range(0, rows.shape[1], WIDE_LANES):
        own = load_wide(rows[places[0]], start, 0)
        agreeing = with_letters = own ^ own
        for place in places[1 : 1 + here]:
            theirs = load_wide(rows[place], start, 0)
            agreeing += convert(theirs == own, np.uint8)
            with_letters += convert(theirs < missing, np.uint8)
        rare = lane_bits((own < missing) & (agreeing + agreeing < with_letters))
        for k in range(len(shared) if rare else 0):
            shared[k] += popcount(
                rare & lane_bits(load_wide(rows[places[1 + here + k]], start, 0) == own)
            )


@kernel
def _peak(scores: Array, lengths: Array) -> tuple[float, int, int, float]:
    """The best score, and its step, share and length. Between lengths, a parabola gives them."""
    best = -np.inf, 0, 0, 0.0
    for step in range(scores.shape[0]):
        for share in range(scores.shape[1]):
            by_length, k = scores[step, share], 0
            for other in range(1, len(lengths)):
                k = other if by_length[other] > by_length[k] else k
            top, length = by_length[k], lengths[k]
            if 0 < k < len(lengths) - 1 and lengths[k - 1] > 0:
                slope = (by_length[k + 1] - by_length[k - 1]) / 2
                shift = slope / (2 * top - by_length[k + 1] - by_length[k - 1])
                top += shift * slope / 2
                length += shift * (lengths[k + 1] - lengths[k - 1]) / 2
            if top > best[0]:
                best = top, step, share, length
    return best
