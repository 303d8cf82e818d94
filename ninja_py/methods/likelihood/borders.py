"""A tree that is cut into pieces, and the partials on both sides of each cut.

With those, a piece is a small tree with the likelihood of the whole. They are found a run of
columns at a time, so memory follows the number of pieces and not of taxa.
"""

import functools
from collections.abc import Callable, Iterator
from contextlib import closing, contextmanager
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from ninja_py.arrays import Array
from ninja_py.compiled.simd import LANES, padded
from ninja_py.compiled.threads import ordered_map, run_all
from ninja_py.methods.likelihood.branches import Lanes
from ninja_py.methods.likelihood.focus import (
    Focused,
    facing,
    fill_tips,
    focus_on_top,
    likelihoods_of,
)
from ninja_py.methods.likelihood.sites import Run, Sites
from ninja_py.methods.likelihood.spectrum import Spectrum
from ninja_py.methods.refinement.hung_tree import HungTree
from ninja_py.methods.refinement.pieces import Piece, piece_at
from ninja_py.sizes import MIB
from ninja_py.storage.spool import Spool, SpoolRoom

# What one thread may take for a run's partials: of a piece, and of all the cuts.
RUN_BYTES = 8 * MIB
_BELOW, _ABOVE = range(2)


@dataclass(frozen=True)
class Means:
    """What the work may use. None of it changes the result."""

    threads: int
    spare_bytes: int
    spool_room: SpoolRoom
    pause: Callable[[], None]


class Part(NamedTuple):
    """A piece, and where the partials of its borders come from."""

    piece: Piece
    top_down: Array
    # Its edges that end in taxa, and those taxa.
    tip_edges: Array
    tips: Array
    # Its edges that end at cuts; and for each, the side that it sees of which cut.
    cut_edges: Array
    sides: Array
    cuts: Array


# For each run, what gives the partials of a part's cuts.
Readers = list[tuple[Run, Callable[[Part], Array]]]


class CutTree:
    """Cut k is the edge above the top of `parts[k]`. Each part comes before those below it."""

    def __init__(self, tree: HungTree, lengths: Array, is_top: Array, sites: Sites) -> None:
        """`lengths[tree.top]` is that of the edge at leaf 0."""
        self.lengths, self.sites, n, order = lengths, sites, len(tree.children) + 2, tree.top_down()
        pieces = [piece_at(tree, is_top, top, n) for top in order[is_top[order]].tolist()]
        cut_of = np.zeros(len(lengths), np.int64)
        cut_of[[piece.inner[0] for piece in pieces]] = np.arange(len(pieces))

        def part(number: int, piece: Piece) -> Part:
            borders, edges = piece.borders.copy(), np.arange(len(piece.borders))
            borders[0], edges[0] = (piece.inner[0] if number else 0), piece.tree.top
            sides, is_tip = np.where(edges == edges[0], _ABOVE, _BELOW), borders < n
            at_cuts = edges[~is_tip], sides[~is_tip], cut_of[borders[~is_tip]]
            return Part(piece, piece.tree.top_down(), edges[is_tip], borders[is_tip], *at_cuts)

        self.parts = [part(*each) for each in enumerate(pieces)]

    def largest_first(self) -> list[Part]:
        """In that order threads finish together."""
        return sorted(self.parts, key=lambda part: -len(part.top_down))

    def focused(
        self, part: Part, lanes: Lanes, codes: Array, at_cuts: Array, spare: int = 0
    ) -> Focused:
        """A copy of the piece, given its tips' codes and its cuts' partials."""
        own = part.piece.tree
        copy = HungTree(own.children.copy(), own.parents.copy(), own.top)
        state = Focused.of(lanes, copy, self.lengths[np.maximum(part.piece.nodes, 0)], spare)
        fill_tips(state, part.tip_edges, codes)
        state.beyond[part.cut_edges] = at_cuts
        focus_on_top(state, part.top_down)
        return state

    def likelihoods(self, model: Spectrum, categories: Array, means: Means) -> tuple[Array, Array]:
        """Of as many columns as have categories, as chances and powers of two."""
        chances, powers = np.empty((2, len(categories)), np.float32)

        def fill(run: Run) -> None:
            lanes = self._lanes(model, categories, run)
            state = self._upwards(lanes, run, self._new_partials(lanes), means)
            chances[run.columns], powers[run.columns] = likelihoods_of(state)

        run_all(fill, self._runs(len(categories), means), means.threads)
        return chances, powers

    @contextmanager
    def at_cuts(self, model: Spectrum, categories: Array, means: Means) -> Iterator[Readers]:
        def of_a_run(run: Run) -> tuple[Run, Array]:
            lanes = self._lanes(model, categories, run)
            found = self._new_partials(lanes)
            if len(self.parts) > 1:
                self._upwards(lanes, run, found, means)
                self._downwards(lanes, run, found, means)
            return run, found

        def from_memory(found: Array, part: Part) -> Array:
            return found[part.cuts, part.sides]

        def from_disk(offset: int, shape: tuple[int, ...], size: int, part: Part) -> Array:
            starts = (offset + size * (2 * part.cuts + part.sides)).tolist()
            rows = [spool.read(start, shape, np.float32) for start in starts]
            return np.array(rows, np.float32).reshape(-1, *shape)

        readers: Readers = []
        room = means.spare_bytes
        results = ordered_map(of_a_run, self._runs(len(categories), means), means.threads)
        with closing(Spool(means.spool_room)) as spool, closing(results):
            for run, found in results:
                if (room := room - found.nbytes) >= 0:
                    readers.append((run, functools.partial(from_memory, found)))
                else:
                    place = spool.append(found), found[0, 0].shape, found[0, 0].nbytes
                    readers.append((run, functools.partial(from_disk, *place)))
            yield readers

    def _lanes(self, model: Spectrum, categories: Array, run: Run) -> Lanes:
        weights = self.sites.weights[run.columns]
        return Lanes.of(model, categories[run.columns], weights, self.sites.shortest)

    def _runs(self, columns: int, means: Means) -> list[Run]:
        largest = max(len(part.piece.nodes) for part in self.parts)
        per_column = 2 * 4 * (self.sites.alphabet.missing + 1) * (largest + len(self.parts))
        for_each_thread = padded(-(-columns // means.threads))
        affordable = RUN_BYTES // per_column // LANES * LANES
        return self.sites.runs(max(min(for_each_thread, affordable), LANES), columns)

    def _new_partials(self, lanes: Lanes) -> Array:
        found = lanes.new_partials(2 * len(self.parts))
        found[:] = 1
        return found.reshape(len(self.parts), 2, *found.shape[1:])

    def _focused(self, part: Part, lanes: Lanes, run: Run, found: Array, means: Means) -> Focused:
        means.pause()
        return self.focused(part, lanes, run.codes(part.tips), found[part.cuts, part.sides])

    def _upwards(self, lanes: Lanes, run: Run, found: Array, means: Means) -> Focused:
        """Returns the highest piece."""
        for number, part in reversed(list(enumerate(self.parts))):
            state = self._focused(part, lanes, run, found, means)
            found[number, _BELOW] = facing(state, state.tree.top, state.tree.top)
        return state

    def _downwards(self, lanes: Lanes, run: Run, found: Array, means: Means) -> None:
        for part in self.parts:
            if (is_below := part.sides == _BELOW).any():
                state = self._focused(part, lanes, run, found, means)
                for edge, cut in zip(part.cut_edges[is_below], part.cuts[is_below], strict=True):
                    found[cut, _ABOVE] = facing(state, state.tree.parents[edge], edge)
