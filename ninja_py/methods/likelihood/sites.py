"""An alignment's columns as the likelihood takes them."""

import functools
from collections.abc import Callable
from dataclasses import replace
from itertools import pairwise
from typing import NamedTuple

import numpy as np

from ninja_py.arrays import Array
from ninja_py.compiled.jit import kernel
from ninja_py.compiled.simd import WIDE_LANES, padded
from ninja_py.compiled.threads import spans
from ninja_py.distances.sequences.alphabets import DNA, Alphabet
from ninja_py.distances.sequences.columns import CONSTANT_BASES, Columns
from ninja_py.distances.sequences.letters import STRETCH_COLUMNS, Letters, stretches_of
from ninja_py.storage.spool import Spool, SpoolRoom

# In substitutions over all sites.
_SHORTEST_BRANCH = 1e-3
# A column's letter, if it has several.
VARYING = 255


class Run(NamedTuple):
    """Columns `start..stop`, and what gives some leaves' codes in them."""

    start: int
    stop: int
    codes: Callable[[Array], Array]

    @property
    def columns(self) -> slice:
        return slice(self.start, self.stop)


class Sites:
    """Each column has a weight, which is 0 for those that only fill a vector.

    Column k at first stands for all in which every sequence has letter k. Then come those that
    vary, and last the constant ones that some sequence lacks.
    """

    def __init__(
        self, columns: Columns, alphabet: Alphabet, sequences: Array, room: int,
        spool_room: SpoolRoom, pause: Callable[[], None],
    ) -> None:  # fmt: skip
        """Leaf k has the distinct sequence `sequences[k]`. The letters may take `room` bytes."""
        self.alphabet, self.count, self._sequences = alphabet, columns.sites, sequences
        self.shortest = _SHORTEST_BRANCH / self.count
        self.letter_shares = columns.letter_shares(alphabet)
        own, states = replace(columns, times_drawn=None), alphabet.missing
        drawn = np.ones(own.count, np.uint8) if columns.times_drawn is None else columns.times_drawn
        seen, pooled = _codes_in(own, alphabet, pause), np.zeros(padded(states))
        pooled[:states] = [drawn[seen == 1 << code].sum() for code in range(states)]
        if len(columns.constant) == len(CONSTANT_BASES):
            pooled[[DNA.core.index(base) for base in CONSTANT_BASES]] += columns.constant
        else:
            pooled[:states] += np.round(sum(columns.constant) * self.letter_shares)

        bits = np.where(drawn > 0, seen & ~(1 << states), 0)
        varies = bits & (bits - 1) > 0
        letter_of = np.where(varies, VARYING, np.frexp(bits)[1] - 1).astype(np.uint8)
        weights, letters = [pooled], [np.arange(len(pooled), dtype=np.uint8)]
        self._stretches: list[tuple[Letters, int]] = []
        self.held_bytes = 0
        for is_kept in (varies, ~varies & (bits > 0) & (bits != seen)):
            uncounted, left = np.zeros(own.alignment.distinct), room - self.held_bytes
            kept = Letters(own, is_kept, alphabet, uncounted, left, Spool(spool_room), pause)
            self.held_bytes += kept.held_bytes
            self.first_with_gaps = sum(map(len, weights))
            for number, places in enumerate(stretches_of(is_kept)):
                filling = 0, -len(places) % WIDE_LANES
                self._stretches.append((kept, number))
                weights.append(np.pad(drawn[places], filling))
                letters.append(np.pad(letter_of[places], filling))
        self._ends = np.cumsum([len(each) for each in weights]).tolist()
        self.weights = np.concatenate(weights).astype(np.float32)
        self.letters = np.concatenate(letters)

    def runs(self, width: int, stop: int) -> list[Run]:
        """At most so many columns at a time, of the stretches before column `stop`."""

        def of_the_pooled(leaves: Array) -> Array:
            return np.tile(self.letters[: self._ends[0]], (len(leaves), 1))

        def of_a_stretch(kept: Letters, number: int, start: int, stop: int, leaves: Array) -> Array:
            return kept.part(self._sequences[leaves], number, start, stop)

        runs = [Run(0, self._ends[0], of_the_pooled)]
        for stretch, (first, last) in zip(self._stretches, pairwise(self._ends), strict=True):
            for start, end in spans(first, min(last, stop), width):
                codes = functools.partial(of_a_stretch, *stretch, start - first, end - first)
                runs.append(Run(start, end, codes))
        return runs


def _codes_in(columns: Columns, alphabet: Alphabet, pause: Callable[[], None]) -> Array:
    """For each column, a bit for each code that it has."""
    codes, seen = alphabet.code_of_symbol(), np.zeros(columns.count, np.int32)
    for block in columns.blocks(STRETCH_COLUMNS):
        for batch in block.batches():
            pause()
            _note_codes(batch, codes, seen[block.start : block.stop])
    return seen


@kernel
def _note_codes(symbols: Array, codes: Array, seen: Array) -> None:
    for i in range(symbols.shape[0]):
        for column in range(symbols.shape[1]):
            seen[column] |= 1 << codes[symbols[i, column]]
