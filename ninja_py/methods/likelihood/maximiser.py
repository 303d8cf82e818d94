"""Refining by likelihood from start to end: the model, rounds of pieces, and the edges' supports."""

import math
import os
from collections.abc import Callable, Iterator
from contextlib import closing
from typing import TypeVar

import numpy as np

from ninja_py.arrays import Array
from ninja_py.compiled.simd import LANES
from ninja_py.compiled.threads import ordered_map
from ninja_py.distances.sequences.alphabets import DNA
from ninja_py.methods.likelihood.borders import RUN_BYTES, CutTree, Means, Part
from ninja_py.methods.likelihood.branches import LONGEST_BRANCH, sum_of_logs
from ninja_py.methods.likelihood.fitting import Fitted, with_exchangeabilities, with_rates
from ninja_py.methods.likelihood.focus import Focused, focus_on_top, likelihoods_of
from ninja_py.methods.likelihood.moves import (
    SPARE_EDGES,
    Effort,
    depth_first,
    fill_losses,
    improve,
    settle_lengths,
)
from ninja_py.methods.likelihood.sites import Sites, SitesSize
from ninja_py.methods.likelihood.spectrum import Spectrum
from ninja_py.methods.likelihood.telling import most_columns, on_telling_columns
from ninja_py.methods.refinement.hung_tree import HungTree
from ninja_py.methods.refinement.pieces import PieceSize, cut, piece_at
from ninja_py.sizes import MIB

Result = TypeVar("Result")
PLAN = os.environ.get("PLAN", "fsss")


class Maximiser:
    def __init__(self, tree: HungTree, lengths: Array, sites: Sites, means: Means) -> None:
        self.tree, self.lengths = tree, np.clip(lengths, sites.shortest, LONGEST_BRANCH)
        self._sites, self._means, self.fitted = sites, means, Fitted.first_guess(sites)
        self._size = PieceSize(int(os.environ.get("B", 256)), 4, 0)
        self.steps = self.moves = self.rounds = 0
        self.log_likelihood = -math.inf
        self._effort = Effort(float(os.environ.get("GAIN",0.05)) + 2e-7 * sites.count, 0.5 / sites.count)

    @property
    def is_done(self) -> bool:
        return self.steps == len(PLAN)

    def step(self) -> None:
        if PLAN[self.steps] == "f":
            self._fit()
        else:
            self._search(PLAN[self.steps] == "s")
        self.steps += 1

    def _cut(self, tree: HungTree, lengths: Array, is_top: Array) -> CutTree:
        order = tree.top_down()
        tops = order[is_top[order]].tolist()
        return CutTree(tree, lengths, [piece_at(tree, is_top, top, self._size) for top in tops], self._sites)

    def _measured(self, tree: HungTree, lengths: Array) -> float:
        whole = self._cut(tree, lengths, cut(tree, self._size, 0))
        found = whole.likelihoods(self.fitted.spectrum, self.fitted.categories, self._means)
        return sum_of_logs(*found, self._sites.weights)

    def _each_piece(self, whole: CutTree, parts: list[Part], work: Callable[[Part, Focused], Result]) -> Iterator[Result]:
        model, categories = self.fitted.spectrum, self.fitted.categories
        with whole.at_cuts(model, categories, self._means) as readers:

            def load_and_work(part: Part) -> Result:
                self._means.pause()
                return work(part, on_telling_columns(whole, part, readers, model, categories, SPARE_EDGES))

            with closing(ordered_map(load_and_work, parts, self._means.threads)) as results:
                yield from results

    def _fit(self) -> None:
        whole = self._cut(self.tree, self.lengths, cut(self.tree, self._size, 0))
        self.fitted, factor = with_rates(self.fitted, whole, self._means)
        self.lengths = np.clip(self.lengths * factor, self._sites.shortest, LONGEST_BRANCH)
        if self._sites.alphabet is DNA:
            whole = self._cut(self.tree, self.lengths, cut(self.tree, self._size, 0))

            def settled(part: Part, state: Focused) -> tuple[Part, Focused]:
                settle_lengths(state, depth_first(state.tree))
                return part, state

            sample = list(self._each_piece(whole, whole.parts[:: -(-len(whole.parts) // 2)], settled))

            def score(model: Spectrum) -> float:
                total = 0.0
                for part, state in sample:
                    state = state._replace(lanes=state.lanes._replace(model=model))
                    focus_on_top(state, part.top_down)
                    total += sum_of_logs(*likelihoods_of(state), state.lanes.weights)
                return total

            self.fitted = with_exchangeabilities(self.fitted, score)
        self.log_likelihood = self._measured(self.tree, self.lengths)

    def _search(self, moves: bool) -> None:
        tree, n = self.tree, len(self.tree.children) + 2
        whole = self._cut(tree, self.lengths, cut(tree, self._size, self.rounds))

        def work(part: Part, state: Focused) -> tuple[Part, HungTree, Array, int]:
            made = 0
            if self.rounds == 0 or not moves:
                settle_lengths(state, depth_first(state.tree))
            if moves:
                made = improve(state, np.ones(len(state.tree.parents), bool), self._effort)
            return part, state.tree, state.lengths[: len(state.tree.parents)], made

        children, lengths, made = tree.children.copy(), self.lengths.copy(), 0
        parts = sorted(whole.parts, key=lambda part: -len(part.top_down))
        for part, small, its_lengths, more in self._each_piece(whole, parts, work):
            nodes = part.piece.nodes
            children[part.piece.inner - n] = nodes[small.children]
            edges, new = nodes[1:], its_lengths[1:]
            # Two pieces share the edge at a cut, and the one that changed it more has the say.
            is_more = abs(new - self.lengths[edges]) > abs(lengths[edges] - self.lengths[edges])
            lengths[edges[is_more]] = new[is_more]
            made += more
        changed = HungTree.from_children(children, tree.top)
        if (score := self._measured(changed, lengths)) >= self.log_likelihood:
            self.tree, self.lengths, self.log_likelihood = changed, lengths, score
            self.moves += made
        else:
            print("DROPPED", score)
        self.rounds += moves
