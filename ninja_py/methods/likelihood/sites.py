"""An alignment's columns as the likelihood takes them."""

from collections.abc import Callable
from dataclasses import replace
from typing import NamedTuple

import numpy as np

from ninja_py.arrays import Array
from ninja_py.compiled.jit import kernel
from ninja_py.compiled.simd import WIDE_LANES, padded
from ninja_py.compiled.threads import spans
from ninja_py.distances.sequences.alphabets import DNA, Alphabet
from ninja_py.distances.sequences.columns import CONSTANT_BASES, Columns
from ninja_py.distances.sequences.letters import STRETCH_COLUMNS, Letters
from ninja_py.storage.spool import Spool

# In substitutions over all sites.
_SHORTEST_BRANCH = 1e-3


class SitesSize(NamedTuple):
    """What the planner needs to know of them."""

    states: int
    columns: int
    varying: int


class Run(NamedTuple):
    """Columns `start..stop`, which lie from `offset` on in one stretch of letters, or in none."""

    start: int
    stop: int
    stretch: int | None
    offset: int

    @property
    def columns(self) -> slice:
        return slice(self.start, self.stop)


class Sites:
    """Each column has a weight, which is 0 for those that only fill a vector.

    The first stand for all in which every sequence has one letter, and are one for each letter.
    """

    def __init__(
        self, columns: Columns, alphabet: Alphabet, sequences: Array, room: int, spool: Spool,
        pause: Callable[[], None],
    ) -> None:  # fmt: skip
        """Leaf k has the distinct sequence `sequences[k]`."""
        self.alphabet, self.count, self._sequences = alphabet, columns.sites, sequences
        self.shortest = _SHORTEST_BRANCH / self.count
        self.letter_shares = columns.letter_shares(alphabet)
        own, states = replace(columns, times_drawn=None), alphabet.missing
        drawn = np.ones(own.count, np.uint8) if columns.times_drawn is None else columns.times_drawn
        seen, pooled = _codes_in(own, alphabet, pause), np.zeros(padded(states))
        pooled[:states] = [drawn[seen == 1 << code].sum() for code in range(states)]
        if len(columns.constant) == len(CONSTANT_BASES) and alphabet is DNA:
            pooled[[DNA.core.index(base) for base in CONSTANT_BASES]] += columns.constant
        else:
            pooled[:states] += np.round(sum(columns.constant) * self.letter_shares)

        letters = seen & ~(1 << states)
        varies = letters & (letters - 1) > 0
        is_kept = (varies | (letters > 0) & (letters != seen)) & (drawn > 0)
        counts = np.zeros(own.alignment.distinct)
        self._letters = Letters(own, is_kept, alphabet, counts, room, spool, pause)
        weights, is_varying = [pooled], [np.zeros(len(pooled), bool)]
        for start, stop in spans(0, own.count, STRETCH_COLUMNS):
            kept = start + np.flatnonzero(is_kept[start:stop])
            if len(kept) or not start:
                filling = 0, -len(kept) % WIDE_LANES
                weights.append(np.pad(drawn[kept], filling))
                is_varying.append(np.pad(varies[kept], filling))
        self._ends = np.cumsum([len(each) for each in weights]).tolist()
        self.weights, self.is_varying = np.concatenate(weights), np.concatenate(is_varying)

    @property
    def held_bytes(self) -> int:
        return self._letters.held_bytes

    def runs(self, width: int) -> list[Run]:
        """All the columns, at most so many at a time."""
        runs = [Run(0, self._ends[0], None, 0)]
        for stretch, (first, last) in enumerate(zip(self._ends, self._ends[1:], strict=False)):
            runs += [Run(*span, stretch, span[0] - first) for span in spans(first, last, width)]
        return runs

    def codes(self, leaves: Array, run: Run) -> Array:
        if run.stretch is None:
            return np.tile(np.arange(run.stop, dtype=np.uint8), (len(leaves), 1))
        stop = run.offset + run.stop - run.start
        return self._letters.part(self._sequences[leaves], run.stretch, run.offset, stop)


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
