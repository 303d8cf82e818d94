"""Moves across the whole tree, which no piece could make.

Where a lineage hangs by its wrong end, some close relatives are far apart in the tree. The longest
edge between two such is taken out, and put back where it joins them. That is a bisection and
reconnection, and it changes the balanced length by as much as it changes that edge's.
"""

import itertools
from collections.abc import Iterator

import numpy as np

from ninja_py.arrays import Array
from ninja_py.matrices.source import DistanceSource
from ninja_py.methods.estimation import Paths
from ninja_py.methods.fit import Stretch, fit_of, stretches_of
from ninja_py.methods.refinement.hung_tree import HungTree, child_to_cross, swap_with_uncle
from ninja_py.methods.refinement.pieces import PieceSize, distances_of, quartet_at

# In typical distances. Less is left to the pieces.
_LEAST_EXCESS = 0.25
_STEPS_TO_THE_ENDS, _MOST_PAIRS, _EDGES_CUT = 3, 16, 3
# An end of the edge may stop so many edges short of its leaf.
_STOPS_SHORT = (0, 1, 2, 3, 5, 8, 13, 21)
_QUARTET = PieceSize(borders=4, subtree_cost=1, stand_ins=32)


def move_far(
    tree: HungTree, lengths: Array, rows: DistanceSource, least_gain: float
) -> tuple[HungTree, Array]:
    """A shorter tree, and for each edge whether a move passed it. `lengths` are the balanced ones.

    They hold only where nothing has moved, so no two moves share an edge.
    """
    is_passed = np.zeros(len(lengths), bool)
    for _, one, other in _stretched_pairs(Paths.of(tree.to_table(lengths)), rows):
        path = _path(tree, one, other)
        if is_passed[path[1:-1]].any():
            continue
        longest = 1 + np.argsort(-lengths[path[1:-1]], kind="stable")[:_EDGES_CUT]
        tried = [_reconnected(tree, path, place, rows) for place in longest.tolist()]
        gain, moved = max(tried, key=lambda each: each[0], default=(0, tree))
        if gain > least_gain:
            tree, is_passed[path[1:-1]] = moved, True
    return tree, is_passed


def _stretched_pairs(paths: Paths, rows: DistanceSource) -> list[Stretch]:
    """The worst first. Going from partner to partner leads to the two ends that belong together."""
    fit = fit_of(paths, rows)
    pairs = [each for each in fit.stretches if each.excess > _LEAST_EXCESS * fit.typical_distance]
    for _ in range(_STEPS_TO_THE_ENDS):
        pairs = stretches_of(paths, rows, np.unique([each.partner for each in pairs]))
    return sorted(pairs, reverse=True)[:_MOST_PAIRS]


def _path(tree: HungTree, one: int, other: int) -> list[int]:
    """The edges between two leaves."""

    def upwards(leaf: int) -> list[int]:
        edges = [leaf] if leaf else []
        while edges and edges[-1] != tree.top:
            edges.append(tree.parents.item(edges[-1]))
        return edges

    up, down = upwards(one), upwards(other)
    while up and down and up[-1] == down[-1]:
        del up[-1], down[-1]
    return up + down[::-1]


def _reconnected(
    tree: HungTree, path: list[int], place: int, rows: DistanceSource
) -> tuple[float, HungTree]:
    """The gain and the tree, if the two ends of this edge of the path go towards the path's."""
    edge, sides = path[place], (path[:place][::-1], path[place + 1 :])

    def measured(moved: HungTree) -> tuple[float, HungTree]:
        return _length_of(moved, edge, rows), moved

    def slid(start: HungTree, side: list[int]) -> Iterator[HungTree]:
        stops = {max(len(side) - 1 - short, 0) for short in _STOPS_SHORT} | {0}
        return _sliding(start, edge, side, stops)

    # Each end finds its best place while the other is at its leaf, or at its own best place.
    *_, at_the_leaf = slid(tree, sides[1])
    lengths = [_length_of(each, edge, rows) for each in slid(at_the_leaf, sides[0])]
    start = next(itertools.islice(slid(tree, sides[0]), lengths.index(min(lengths)), None))
    length, moved = min(map(measured, slid(start, sides[1])), key=lambda each: each[0])
    return measured(tree)[0] - length, moved


def _sliding(tree: HungTree, moving: int, way: list[int], stops: set[int]) -> Iterator[HungTree]:
    """A copy of the tree each time that the end of `moving` has crossed so many edges."""
    for crossed in range(len(way)):
        if crossed == 0 or crossed - 1 in stops:
            tree = HungTree(tree.children.copy(), tree.parents.copy(), tree.top)
        if crossed:
            swap_with_uncle(tree, child_to_cross(tree, moving, way[crossed - 1], way[crossed]))
        if crossed in stops:
            yield tree


def _length_of(tree: HungTree, edge: int, rows: DistanceSource) -> float:
    """The balanced one of an inner edge, as stand-ins give it."""
    (_, ab, ac, ad), (_, _, bc, bd), (_, _, _, cd), _ = distances_of(
        quartet_at(tree, edge), tree, rows, _QUARTET
    ).tolist()
    return float((ac + ad + bc + bd) / 4 - (ab + cd) / 2)
