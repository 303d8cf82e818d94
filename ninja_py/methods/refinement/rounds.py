"""Shortening a tree of any size, by rounds of pieces.

Pieces come in two sizes. A large one has its distances read once, since that is what costs when
they are on disk. It is then shortened in memory, by rounds of small ones, for which a table of
all averages is cheap. The pieces of a round do not depend on each other, so threads share them.
"""

from collections.abc import Callable
from contextlib import closing
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from ninja_py.arrays import Array
from ninja_py.compiled.threads import ordered_map
from ninja_py.matrices.source import DistanceSource
from ninja_py.matrices.stores import MemoryRows
from ninja_py.methods.refinement.hung_tree import HungTree
from ninja_py.methods.refinement.pieces import Piece, PieceSize, cut, distances_of, piece_at
from ninja_py.methods.refinement.searches import Search


class Scheme(NamedTuple):
    """How a tree is cut up. It decides the result, so it must not depend on the machine."""

    # A tree of up to this many leaves is searched whole, and nothing is approximate.
    whole: int = 512
    large: PieceSize = PieceSize(borders=1500, subtree_cost=64, stand_ins=64)
    large_rounds: int = 3
    small: PieceSize = PieceSize(borders=200, subtree_cost=12, stand_ins=64)
    small_rounds: int = 6

    @property
    def bytes_per_thread(self) -> int:
        """The distances of a large piece's stand-ins, a copy of them, and those of its borders."""
        return 3 * 4 * self.large.borders**2


@dataclass(frozen=True)
class Rounds:
    """A tree between rounds."""

    tree: HungTree
    # For each edge, whether it has yet to be looked at within a piece.
    is_pending: Array
    done: int = 0
    interchanges: int = 0

    @classmethod
    def begin(cls, tree: HungTree) -> "Rounds":
        return cls(tree, np.arange(len(tree.parents)) >= len(tree.children) + 2)

    def wants_another(self, most: int) -> bool:
        return self.done < most and bool(self.is_pending.any())

    def after_another(
        self, rows: DistanceSource, size: PieceSize, shorten: Callable[[HungTree, Array], int],
        threads: int = 1, on_progress: Callable[[int], None] = lambda _: None,
    ) -> "Rounds":  # fmt: skip
        """Cut the tree anew, and `shorten` each piece that has a pending edge."""
        tree, n = self.tree, rows.n
        is_top = cut(tree, size, self.done)

        def work(top: int) -> tuple[Piece, int]:
            piece = piece_at(tree, is_top, top, size.borders)
            if not self.is_pending[piece.inner[1:]].any():
                return piece, 0
            return piece, shorten(piece.tree, distances_of(piece, tree, rows, size))

        children, is_pending = tree.children.copy(), self.is_pending.copy()
        interchanges, seen = self.interchanges, 0
        with closing(ordered_map(work, np.flatnonzero(is_top).tolist(), threads)) as results:
            for piece, made in results:
                children[piece.inner - n] = piece.nodes[piece.tree.children]
                is_pending[piece.inner[1:]] = False
                if made:
                    # The edges at which it was cut off have new neighbours.
                    is_pending[piece.inner[0]] = True
                    is_pending[piece.borders[piece.borders >= n]] = True
                interchanges += made
                on_progress(seen := seen + len(piece.inner))
        is_pending[tree.top] = False
        changed = HungTree.from_children(children, tree.top)
        return Rounds(changed, is_pending, self.done + 1, interchanges)


def shorten_in_memory(
    tree: HungTree, distances: Array, search: Search, least_gain: float, scheme: Scheme
) -> int:
    """Rearrange a large piece in place, and return the number of interchanges."""

    def shorten(small: HungTree, its_distances: Array) -> int:
        return search(small, its_distances, least_gain)

    if len(distances) <= scheme.small.borders:
        return shorten(tree, distances)
    rounds, rows = Rounds.begin(tree), MemoryRows(distances)
    while rounds.wants_another(scheme.small_rounds):
        rounds = rounds.after_another(rows, scheme.small, shorten)
    tree.children[:], tree.parents[:] = rounds.tree.children, rounds.tree.parents
    return rounds.interchanges
