"""What is counted over the columns of a pair, and the vector loops that count it.

A tally is a sum of integer weights, one for each column's two letters, so it comes out the same
however the columns are ordered or split up. Tally 0 is always L, the number of columns where
both letters are in the core alphabet.

The loops take one sequence against a group of `LANES` others. A group is stored word by word;
each word of 64 columns has a plane for each bit of the codes, and last one for "is a core letter".
The first `gapless` words have a core letter everywhere.
"""

from collections.abc import Callable
from dataclasses import dataclass
from typing import Any

import numpy as np

from ninja_py.arrays import Array
from ninja_py.compiled.jit import inline
from ninja_py.compiled.simd import LANES, convert, load_whole, lookup, popcount, store
from ninja_py.distances.alphabets import DNA, PROTEIN, Alphabet
from ninja_py.distances.scoredist import dissimilarities

# Scores are fixed-point, and this many of them add up within 32 bits.
SCORE_UNIT = 1 << 23
_SCORES_PER_SUM = 128


@dataclass(frozen=True, eq=False)
class Tallies:
    """`weights[k, a, b]` is what codes a and b add to tally k; `count` sums that quickly."""

    alphabet: Alphabet
    weights: Array
    count: Callable[..., None]
    needs_letters: bool = False


def _weights(alphabet: Alphabet, dtype: Any, *tables: Array) -> Array:
    core = alphabet.missing
    weights = np.zeros((1 + len(tables), 32, 32), dtype)
    weights[0, :core, :core] = 1
    weights[1:, :core, :core] = tables
    return weights


@inline
def _flips(planes: Array, i: int, group: int, word: int, plane: int) -> Any:
    """Where sequence i and those of the group differ in one bit of their codes."""
    return load_whole(planes[group, word, plane], 0) ^ planes[i // LANES, word, plane, i % LANES]


@inline
def _shared(planes: Array, i: int, group: int, word: int) -> Any:
    """Where sequence i and those of the group both have a core letter."""
    last = planes.shape[2] - 1
    return load_whole(planes[group, word, last], 0) & planes[i // LANES, word, last, i % LANES]


@inline
def _add(tallies: Array, k: int, at: int, amount: Any) -> None:
    store(tallies[k], at, load_whole(tallies[k], at) + convert(amount, tallies.dtype))


def _mismatch_counter(bits: int) -> Callable[..., None]:
    def count(
        planes: Array, gapless: int, letters: Array, scores: Array, i: int, group: int,
        tallies: Array, at: int,
    ) -> None:  # fmt: skip
        compared = differences = convert(0, np.uint64)
        for word in range(planes.shape[1]):
            differs = _flips(planes, i, group, word, 0)
            for plane in range(1, bits):
                differs |= _flips(planes, i, group, word, plane)
            if word >= gapless:
                shared = _shared(planes, i, group, word)
                compared += popcount(shared)
                differs &= shared
            differences += popcount(differs)
        _add(tallies, 0, at, compared)
        _add(tallies, 1, at, differences)

    return inline(count)


@inline
def _count_substitutions(
    planes: Array, gapless: int, letters: Array, scores: Array, i: int, group: int,
    tallies: Array, at: int,
) -> None:  # fmt: skip
    compared = differences = transversions = convert(0, np.uint64)
    for word in range(planes.shape[1]):
        across = _flips(planes, i, group, word, 1)
        differs = across | _flips(planes, i, group, word, 0)
        if word >= gapless:
            shared = _shared(planes, i, group, word)
            compared += popcount(shared)
            differs &= shared
            across &= shared
        differences += popcount(differs)
        transversions += popcount(across)
    _add(tallies, 0, at, compared)
    _add(tallies, 1, at, differences)
    _add(tallies, 2, at, transversions)


@inline
def _count_scores(
    planes: Array, gapless: int, letters: Array, scores: Array, i: int, group: int,
    tallies: Array, at: int,
) -> None:  # fmt: skip
    compared = convert(0, np.uint64)
    for word in range(gapless, planes.shape[1]):
        compared += popcount(_shared(planes, i, group, word))
    _add(tallies, 0, at, convert(compared, np.int32))
    own, others = letters[i // LANES][i % LANES :], letters[group]
    for start in range(0, len(others), _SCORES_PER_SUM * LANES):
        total = convert(0, np.uint32)
        stop = min(start + _SCORES_PER_SUM * LANES, len(others))
        for place in range(np.uint64(start), np.uint64(stop), np.uint64(LANES)):
            total += lookup(scores, 32 * own[place], convert(load_whole(others, place), np.uint32))
        _add(tallies, 1, at, total)


def _mismatches(alphabet: Alphabet) -> Tallies:
    """L and the number of differences."""
    weights = _weights(alphabet, np.int32, 1 - np.eye(alphabet.missing))
    return Tallies(alphabet, weights, _mismatch_counter(alphabet.bits))


DNA_MISMATCHES = _mismatches(DNA)
PROTEIN_MISMATCHES = _mismatches(PROTEIN)

_IS_PYRIMIDINE = np.arange(4) >> 1
_IS_TRANSVERSION = _IS_PYRIMIDINE[:, None] != _IS_PYRIMIDINE
# L, differences, transversions.
SUBSTITUTIONS = Tallies(
    DNA, _weights(DNA, np.int32, 1 - np.eye(4), _IS_TRANSVERSION), _count_substitutions
)

# L and the sum of scoredist's dissimilarities. float64 holds these integers exactly.
SCORES = Tallies(
    PROTEIN,
    _weights(PROTEIN, np.float64, np.round(dissimilarities() * SCORE_UNIT)),
    _count_scores,
    needs_letters=True,
)
