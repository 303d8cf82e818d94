"""What each value of --refine does to a tree that is small enough for a table of averages."""

import functools
from collections.abc import Callable
from dataclasses import dataclass

from ninja_py.arrays import Array
from ninja_py.methods.refinement.hung_tree import HungTree
from ninja_py.methods.refinement.interchanges import shorten_by_interchanges
from ninja_py.methods.refinement.regrafting import shorten_by_regrafting
from ninja_py.methods.refinement.weighting import settle_by_weighted_interchanges

# Rearranges a tree in place, given the distances of its leaves and the least gain that is worth
# a move. Returns the number of interchanges.
Search = Callable[[HungTree, Array, float], int]


@dataclass(frozen=True)
class Refinement:
    of_a_small_tree: Search
    # For a larger tree, stages that each go through all its pieces.
    of_pieces: tuple[Search, ...]
    # Its first stage is taken up again after moves across the whole tree.
    moves_far: bool = False


# Among near-identical sequences, single interchanges soon stop on a plateau of ties. A few in a
# row get across it, and cost next to nothing once a piece has its table.
BNNI = Refinement(shorten_by_interchanges, (functools.partial(shorten_by_regrafting, reach=4),))
SPR = Refinement(
    shorten_by_regrafting, (shorten_by_regrafting, settle_by_weighted_interchanges), moves_far=True
)
