"""Refining by likelihood from start to end: the model, rounds of pieces, and the edges' supports.

The pieces of a round are searched side by side, each on the partials that its cuts had before.
Their gains need not add up, so the whole tree is then measured, and a step that lost is dropped.
"""

import math
from collections.abc import Callable, Iterator
from contextlib import closing
from dataclasses import fields
from typing import NamedTuple, TypeVar

import numpy as np

from ninja_py.arrays import Array
from ninja_py.compiled.threads import ordered_map
from ninja_py.distances.sequences.alphabets import DNA
from ninja_py.methods.likelihood import moves
from ninja_py.methods.likelihood.borders import CutTree, Means, Part
from ninja_py.methods.likelihood.branches import LONGEST_BRANCH, sum_of_logs
from ninja_py.methods.likelihood.fitting import Fitted, with_exchangeabilities, with_rates
from ninja_py.methods.likelihood.focus import Focused
from ninja_py.methods.likelihood.needs import Needs
from ninja_py.methods.likelihood.sites import Sites
from ninja_py.methods.likelihood.telling import on_telling_columns
from ninja_py.methods.refinement.hung_tree import HungTree
from ninja_py.methods.refinement.pieces import cut
from ninja_py.storage.state_file import StateReader, StateWriter

Result = TypeVar("Result")

# The second fit has branch lengths that suit the model. All other steps are rounds of moves.
_STEPS_THAT_FIT, _FEWEST_STEPS, _MOST_STEPS = (0, 2), 4, 8
# Another round follows one that made a move for so many leaves.
_LEAVES_PER_MOVE = 200


class Estimate(NamedTuple):
    """`lengths[tree.top]` is that of the edge at leaf 0."""

    tree: HungTree
    lengths: Array
    fitted: Fitted


class Maximiser:
    """Call `step` until `is_done`; between steps the state can be saved. It needs three leaves."""

    def __init__(
        self, tree: HungTree, lengths: Array, sites: Sites, needs: Needs, means: Means
    ) -> None:
        self._sites, self._needs, self._means = sites, needs, means
        self._effort = moves.Effort.for_sites(sites.count)
        self.best = Estimate(tree, self._allowed(lengths), Fitted.first_guess(sites))
        self.log_likelihood = self.first_log_likelihood = -math.inf
        self.steps = self.moves = self._last_moves = 0

    @property
    def is_done(self) -> bool:
        has_settled = self._last_moves * _LEAVES_PER_MOVE < self._needs.leaves
        return self.steps >= (_FEWEST_STEPS if has_settled else _MOST_STEPS)

    def step(self, on_progress: Callable[[int], None]) -> None:
        """Progress goes up to the number of leaves in each step."""
        if self.steps in _STEPS_THAT_FIT:
            estimate, self._last_moves = self._refitted(), 0
        else:
            estimate, self._last_moves = self._searched(on_progress)
        if (score := self.measure(estimate)) >= self.log_likelihood:
            self.best, self.log_likelihood = estimate, score
            self.moves += self._last_moves
        if not self.steps:
            self.first_log_likelihood = score
        self.steps += 1

    def measure(self, estimate: Estimate) -> float:
        """The log-likelihood, on all the columns."""
        fitted = estimate.fitted
        found = self._cut(estimate).likelihoods(fitted.spectrum, fitted.categories, self._means)
        return sum_of_logs(*found, self._sites.weights)

    def supports(self, on_progress: Callable[[int], None]) -> Array:
        """For each inner edge, its share of the likelihood of the three trees around it; else 0.

        The edges at the cuts lie within the pieces of a tree that is cut just below them.
        """
        tree, n = self.best.tree, self._needs.leaves
        is_top = cut(tree, self._needs.piece_size, 0)
        is_below = np.append(np.zeros(n, bool), is_top[tree.parents[n:]]) & ~is_top
        is_below[tree.children[tree.top - n]], is_below[tree.top] = False, True
        supports = np.zeros(len(is_top))

        def wanted(part: Part) -> Array:
            edges = moves.depth_first(part.piece.tree)[1:]
            return edges[supports[part.piece.nodes[edges]] == 0]

        def work(part: Part, state: Focused) -> tuple[Array, Array]:
            return part.piece.nodes[edges := wanted(part)], moves.supports_of(state, edges)

        for tops in (is_top, is_below)[: 1 + (is_top.sum() > 1)]:
            whole = CutTree(tree, self.best.lengths, tops, self._sites)
            parts = [part for part in whole.parts if len(wanted(part))]
            for edges, found in self._on_each(whole, parts, self.best.fitted, work):
                supports[edges] = found
                on_progress(int(np.count_nonzero(supports)))
        return supports

    def save(self, state: StateWriter) -> None:
        tree, lengths, fitted = self.best
        state.facts.update(
            top=tree.top, steps=self.steps, moves=self.moves, last_moves=self._last_moves,
            log_likelihoods=[self.first_log_likelihood, self.log_likelihood],
        )  # fmt: skip
        state.add("children", tree.children)
        state.add("lengths", lengths)
        for field in fields(fitted):
            state.add(field.name, getattr(fitted, field.name))

    def restore(self, state: StateReader) -> None:
        """Its tree must be the `saved_tree`."""
        facts = state.facts
        fitted = Fitted(*(state[field.name] for field in fields(Fitted)))
        self.best = self.best._replace(fitted=fitted)
        self.steps, self.moves = facts["steps"], facts["moves"]
        self._last_moves = facts["last_moves"]
        self.first_log_likelihood, self.log_likelihood = facts["log_likelihoods"]

    @staticmethod
    def saved_tree(state: StateReader) -> tuple[HungTree, Array]:
        return HungTree.from_children(state["children"], state.facts["top"]), state["lengths"]

    def _allowed(self, lengths: Array) -> Array:
        return np.clip(lengths, self._sites.shortest, LONGEST_BRANCH)

    def _cut(self, estimate: Estimate, round_number: int = 0) -> CutTree:
        is_top = cut(estimate.tree, self._needs.piece_size, round_number)
        return CutTree(estimate.tree, estimate.lengths, is_top, self._sites)

    def _on_each(
        self, whole: CutTree, parts: list[Part], fitted: Fitted,
        work: Callable[[Part, Focused], Result],
    ) -> Iterator[Result]:  # fmt: skip
        model, categories = fitted.spectrum, fitted.categories
        with whole.at_cuts(model, categories, self._means) as readers:

            def load_and_work(part: Part) -> Result:
                self._means.pause()
                return work(part, on_telling_columns(whole, part, readers, model, categories))

            with closing(ordered_map(load_and_work, parts, self._means.threads)) as results:
                yield from results

    def _refitted(self) -> Estimate:
        fitted, factor = with_rates(self.best.fitted, self._cut(self.best), self._means)
        estimate = Estimate(self.best.tree, self._allowed(self.best.lengths * factor), fitted)
        if self._sites.alphabet is not DNA:
            return estimate

        def settled(_: Part, state: Focused) -> Focused:
            moves.settle_lengths(state, moves.depth_first(state.tree))
            return state

        whole = self._cut(estimate)
        largest = whole.largest_first()[: self._needs.pieces_sampled]
        sample = list(self._on_each(whole, largest, fitted, settled))
        return estimate._replace(fitted=with_exchangeabilities(fitted, sample))

    def _searched(self, on_progress: Callable[[int], None]) -> tuple[Estimate, int]:
        (tree, before, fitted), n = self.best, self._needs.leaves
        rounds_done = self.steps - sum(step < self.steps for step in _STEPS_THAT_FIT)
        whole = self._cut(self.best, rounds_done)

        def work(part: Part, state: Focused) -> tuple[Part, Array, Array, int]:
            if not rounds_done:
                moves.settle_lengths(state, moves.depth_first(state.tree))
            made = moves.improve(state, self._effort)
            return part, state.tree.children, state.lengths[1 : len(part.piece.nodes)], made

        children, lengths, made, seen = tree.children.copy(), before.copy(), 0, 0
        for part, links, own, more in self._on_each(whole, whole.largest_first(), fitted, work):
            children[part.piece.inner - n], edges = part.piece.nodes[links], part.piece.nodes[1:]
            # Two pieces share the edge at a cut, and the one that changed it more has the say.
            has_the_say = abs(own - before[edges]) > abs(lengths[edges] - before[edges])
            lengths[edges[has_the_say]] = own[has_the_say]
            made += more
            on_progress(seen := seen + len(links))
        return Estimate(HungTree.from_children(children, tree.top), lengths, fitted), made
