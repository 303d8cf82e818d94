"""A refinement from start to end: in each stage rounds of moves, and then the exact lengths."""

import functools
import math
from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from ninja_py.arrays import Array
from ninja_py.matrices.passes import square_among
from ninja_py.matrices.scale import scale_of
from ninja_py.matrices.source import DistanceSource
from ninja_py.methods.refinement.far_moves import move_far
from ninja_py.methods.refinement.hung_tree import HungTree
from ninja_py.methods.refinement.lengths import balanced_lengths
from ninja_py.methods.refinement.rounds import Rounds, Scheme, shorten_in_memory
from ninja_py.methods.refinement.searches import Refinement
from ninja_py.storage.state_file import StateReader, StateWriter
from ninja_py.trees.join_table import JoinTable

# A gain below this share of the scale is float32's rounding.
_LEAST_GAIN = 1e-7
# The share by which rounding may have changed the sum of a joined tree's lengths.
_LENGTH_ROUNDING = 1e-5
# Each costs a pass over the distances.
_MOST_ROUNDS_OF_FAR_MOVES = 4


class Settings(NamedTuple):
    refinement: Refinement
    threads: int
    spare_bytes: int
    # NJ's branch lengths sum to the tree's balanced length, which then need not be measured.
    start_has_balanced_length: bool = False
    scheme: Scheme = Scheme()
    # What `select` takes for each leaf, where it copies the data that rows are computed from.
    copied_bytes_per_leaf: int = 0


class Refiner:
    """Call `step` until `is_done`; between steps the state can be saved. It needs three leaves.

    `table` is the start, and then the result of each stage that is no longer than the start.
    """

    def __init__(self, table: JoinTable, rows: DistanceSource, settings: Settings) -> None:
        self.table, self._rows, self._settings = table, rows, settings
        refinement, self._is_small = settings.refinement, rows.n <= settings.scheme.whole
        self._searches = (refinement.of_a_small_tree,) if self._is_small else refinement.of_pieces
        self._least_gain = _LEAST_GAIN * scale_of(rows)
        self._piece_rows, self._piece_threads = _within_memory(rows, settings)
        self._rounds = Rounds.begin(HungTree.from_table(table))
        self._stage = self.passes = self.interchanges = 0
        self._far_rounds_left = _MOST_ROUNDS_OF_FAR_MOVES * refinement.moves_far
        # The start is known to be at least this long.
        self._start_length = -math.inf
        if settings.start_has_balanced_length:
            self._start_length = (1 - _LENGTH_ROUNDING) * float(table.lengths.sum())

    @property
    def is_done(self) -> bool:
        return self._stage == len(self._searches)

    def step(self, on_progress: Callable[[int], None]) -> None:
        """Progress goes up to the number of leaves in each step."""
        if not self._rounds.wants_another(self._settings.scheme.large_rounds):
            self._end_stage(on_progress)
        elif self._is_small:
            self._search_whole()
        else:
            self._search_pieces(on_progress)
        self.passes += 1

    def save(self, state: StateWriter) -> None:
        rounds = self._rounds
        state.facts.update(
            passes=self.passes, swaps=self.interchanges, stage=self._stage,
            start_length=self._start_length, top=rounds.tree.top, rounds=rounds.done,
            swaps_of_stage=rounds.interchanges, far_rounds_left=self._far_rounds_left,
        )  # fmt: skip
        state.add("links", rounds.tree.children)
        state.add("pending", rounds.is_pending)

    def restore(self, state: StateReader) -> None:
        facts = state.facts
        self.passes, self.interchanges = facts["passes"], facts["swaps"]
        tree = HungTree.from_children(state["links"], facts["top"])
        self._stage, self._start_length = facts["stage"], facts["start_length"]
        self._far_rounds_left = facts["far_rounds_left"]
        self._rounds = Rounds(tree, state["pending"], facts["rounds"], facts["swaps_of_stage"])

    def _search_whole(self) -> None:
        tree, distances = self._rounds.tree, square_among(self._piece_rows, np.arange(self._rows.n))
        made = self._searches[self._stage](tree, distances, self._least_gain)
        made += self._rounds.interchanges
        self._rounds = Rounds(tree, np.zeros_like(self._rounds.is_pending), 1, made)

    def _search_pieces(self, on_progress: Callable[[int], None]) -> None:
        scheme, search = self._settings.scheme, self._searches[self._stage]
        shorten = functools.partial(
            shorten_in_memory, search=search, least_gain=self._least_gain, scheme=scheme
        )
        self._rounds = self._rounds.after_another(
            self._piece_rows, scheme.large, shorten, self._piece_threads, on_progress
        )

    def _end_stage(self, on_progress: Callable[[int], None]) -> None:
        """Measure the stage's tree, and keep it unless it is longer than the start."""

        def measure(tree: HungTree) -> tuple[Array, float]:
            lengths = balanced_lengths(tree, self._rows, self._settings.threads, on_progress)
            return lengths, float(lengths.sum())

        rounds = self._rounds
        lengths, length = measure(rounds.tree)
        if self._stage == 0 and length > self._start_length:
            # Only where stand-ins chose the moves can they have lengthened the tree.
            if not rounds.interchanges or (self._is_small and self.passes == 1):
                self._start_length = length
            else:
                start = HungTree.from_table(self.table)
                of_the_start, self._start_length = measure(start)
                self.table = start.to_table(of_the_start)
        if length <= self._start_length:
            self.table = rounds.tree.to_table(lengths)
            self.interchanges += rounds.interchanges
            if self._stage == 0 and self._move_far(lengths):
                return
        self._stage += 1
        if not self.is_done:
            self._rounds = Rounds.begin(HungTree.from_table(self.table))

    def _move_far(self, lengths: Array) -> bool:
        """If anything moves, the stage goes on with the edges that it has passed."""
        if not self._far_rounds_left:
            return False
        self._far_rounds_left -= 1
        tree, is_passed = move_far(self._rounds.tree, lengths, self._piece_rows, self._least_gain)
        self._rounds = Rounds(tree, is_passed, 0, int(is_passed.sum()))
        return bool(is_passed.any())


class _Uncopied(DistanceSource):
    """Its parts have the same values, which they get by reading row after row."""

    def __init__(self, source: DistanceSource) -> None:
        self.n, self.width, self._source = source.n, source.width, source

    def rows(self, wanted: Array, out: Array, places: Array) -> None:
        self._source.rows(wanted, out, places)


def _within_memory(rows: DistanceSource, settings: Settings) -> tuple[DistanceSource, int]:
    """Where pieces get their distances from, and how many are worked on at once."""
    copied = settings.copied_bytes_per_leaf * min(rows.n, settings.scheme.large.borders)
    if copied > settings.spare_bytes:
        rows, copied = _Uncopied(rows), 0
    # The first thread's tables take the place of the buffers for passes over the rows.
    more = (settings.spare_bytes - copied) // (settings.scheme.bytes_per_thread + copied)
    return rows, min(settings.threads, 1 + more)
