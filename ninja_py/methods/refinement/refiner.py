"""A refinement from start to end: rounds of moves, and then the exact branch lengths."""

import functools
from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from ninja_py.methods.refinement.hung_tree import HungTree
from ninja_py.methods.refinement.lengths import balanced_lengths
from ninja_py.methods.refinement.rounds import Rounds, Scheme, shorten_in_memory
from ninja_py.methods.refinement.searches import Refinement
from ninja_py.storage.rows import RowSource
from ninja_py.storage.scale import scale_of
from ninja_py.storage.state_file import StateReader, StateWriter
from ninja_py.trees.join_table import JoinTable

# A gain below this share of the scale is float32's rounding.
_LEAST_GAIN = 1e-7
# The share by which rounding may have changed the sum of a joined tree's lengths.
_LENGTH_ROUNDING = 1e-5


class Settings(NamedTuple):
    refinement: Refinement
    threads: int
    spare_bytes: int
    # NJ's branch lengths sum to the tree's balanced length, which then need not be measured.
    start_has_balanced_length: bool = False
    scheme: Scheme = Scheme()


class Refiner:
    """Call `step` until `is_done`; between steps the state can be saved. It needs three leaves.

    `table` is the tree that it started from, until the last step.
    """

    def __init__(self, table: JoinTable, rows: RowSource, settings: Settings) -> None:
        self.table, self.is_done = table, False
        self._rows, self._settings = rows, settings
        self._is_small = rows.n <= settings.scheme.whole
        self._least_gain = _LEAST_GAIN * scale_of(rows)
        self.rounds = Rounds.begin(HungTree.from_table(table))

    def step(self, on_progress: Callable[[int], None]) -> None:
        """Progress goes up to the number of leaves in each step."""
        if not self.rounds.wants_another(self._settings.scheme.large_rounds):
            self.table, self.is_done = self._measured(on_progress), True
        elif self._is_small:
            self._search_whole()
        else:
            self._search_pieces(on_progress)

    def save(self, state: StateWriter) -> None:
        rounds = self.rounds
        state.facts.update(rounds=rounds.done, swaps=rounds.interchanges, top=rounds.tree.top)
        state.add("links", rounds.tree.children)
        state.add("pending", rounds.is_pending)

    def restore(self, state: StateReader) -> None:
        facts = state.facts
        tree = HungTree.from_children(state["links"], facts["top"])
        if "rounds" in facts:
            self.rounds = Rounds(tree, state["pending"], facts["rounds"], facts["swaps"])
        else:
            # Format version 1 has no rounds, but its tree is as good a start as any.
            self.rounds = Rounds.begin(tree)

    def _search_whole(self) -> None:
        tree, distances = self.rounds.tree, self._rows.among(np.arange(self._rows.n))
        made = self._settings.refinement.of_a_small_tree(tree, distances, self._least_gain)
        self.rounds = Rounds(tree, np.zeros_like(self.rounds.is_pending), 1, made)

    def _search_pieces(self, on_progress: Callable[[int], None]) -> None:
        settings, scheme = self._settings, self._settings.scheme
        search = settings.refinement.of_a_piece
        shorten = functools.partial(
            shorten_in_memory, search=search, least_gain=self._least_gain, scheme=scheme
        )
        # One thread works in what is set aside for passes over the rows.
        threads = min(settings.threads, 1 + settings.spare_bytes // scheme.bytes_per_thread)
        self.rounds = self.rounds.after_another(
            self._rows, scheme.large, shorten, threads, on_progress
        )

    def _measured(self, on_progress: Callable[[int], None]) -> JoinTable:
        """The tree with its lengths; or the start, if the stand-ins misled and that is shorter."""

        def measure(tree: HungTree) -> JoinTable:
            threads = self._settings.threads
            return tree.to_table(balanced_lengths(tree, self._rows, threads, on_progress))

        refined, start = measure(self.rounds.tree), self.table
        length = refined.lengths.sum()
        is_surely_shorter = (
            self._settings.start_has_balanced_length
            and length < (1 - _LENGTH_ROUNDING) * start.lengths.sum()
        )
        if self._is_small or is_surely_shorter or not self.rounds.interchanges:
            return refined
        start = measure(HungTree.from_table(start))
        return refined if length < start.lengths.sum() else start
