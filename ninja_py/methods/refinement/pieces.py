"""Cutting a tree into pieces, each of which can be shortened as a small tree of its own.

A piece's leaves are its borders: the subtrees that hang from it, and the rest of the tree above.
A leaf's weight in a balanced average halves with each level, so a few leaves can stand in for a
border of any size.
"""

from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from ninja_py.arrays import Array
from ninja_py.compiled.jit import inline, kernel
from ninja_py.matrices.passes import square_among
from ninja_py.matrices.source import DistanceSource
from ninja_py.methods.refinement.hung_tree import HungTree, children_of, leaf_count, sibling_of

# The lowest pieces of a round are cut at this share of the size, so that all its cuts are new.
_FIRST_CUTS = (1.0, 0.3, 0.6, 0.15, 0.8, 0.45)


class PieceSize(NamedTuple):
    """A piece has at most `borders`, of which one that is no leaf counts as `subtree_cost`."""

    borders: int
    subtree_cost: int
    stand_ins: int


@dataclass(frozen=True)
class Piece:
    """Node k of `tree` is node `nodes[k]` of the whole. Its leaf 0 is all above its top."""

    tree: HungTree
    nodes: Array

    @property
    def borders(self) -> Array:
        return self.nodes[: len(self.tree.children) + 2]

    @property
    def inner(self) -> Array:
        """Its top comes first."""
        return self.nodes[len(self.tree.children) + 2 :]


class _StandIns(NamedTuple):
    """Those of border b are at `starts[b] : starts[b + 1]`, and their weights sum to 1."""

    leaves: Array
    weights: Array
    starts: Array


def cut(tree: HungTree, size: PieceSize, round_number: int) -> Array:
    """For each node, whether it is the top of a piece."""
    is_top = np.zeros(len(tree.parents), np.bool_)
    first_size = max(int(size.borders * _FIRST_CUTS[round_number % len(_FIRST_CUTS)]), 4)
    costs = np.ones(len(is_top), np.int64)
    _cut(tree, tree.top_down(), size, first_size, costs, np.zeros_like(is_top), is_top)
    return is_top


def piece_at(tree: HungTree, is_top: Array, top: int, most_borders: int) -> Piece:
    inner, borders = np.empty((2, most_borders), np.int64)
    children = np.empty((most_borders, 2), np.int64)
    count = _collect(tree, is_top, top, inner, borders, children)
    nodes = np.concatenate([borders[: count + 2], inner[:count]])
    return Piece(HungTree.from_children(children[:count].copy(), count + 2), nodes)


def quartet_at(tree: HungTree, edge: int) -> Piece:
    """The piece of one inner edge. Its leaves 2 and 3 are below that."""
    parent, sibling = tree.parents[edge], sibling_of(tree, edge)
    nodes = np.array([~parent, sibling, *children_of(tree, edge), parent, edge])
    return Piece(HungTree.from_children(np.array([[1, 5], [2, 3]]), 4), nodes)


def distances_of(piece: Piece, whole: HungTree, rows: DistanceSource, size: PieceSize) -> Array:
    """The balanced averages between the piece's borders, as their stand-ins give them."""
    borders = piece.borders
    most = len(borders) + size.stand_ins * (np.count_nonzero(borders >= rows.n) + 1)
    found = _StandIns(
        np.empty(most, np.int64), np.empty(most), np.zeros(len(borders) + 1, np.int64)
    )
    parts = np.empty(2 * size.stand_ins, np.int64), np.empty(2 * size.stand_ins)
    _find_stand_ins(whole, borders, size.stand_ins, *parts, found)
    leaves, places = np.unique(found.leaves[: found.starts[-1]], return_inverse=True)
    among = square_among(rows, leaves)
    distances = np.zeros((len(borders),) * 2, np.float32)
    _average(among, found._replace(leaves=places), np.empty(len(leaves)), distances)
    return distances


@kernel
def _cut(
    tree: HungTree, order: Array, size: PieceSize, first_size: int,
    costs: Array, is_over_a_cut: Array, is_top: Array,
) -> None:  # fmt: skip
    """From the leaves up, cut off the larger child of each node that has too many borders."""
    for k in range(len(order) - 1, -1, -1):
        node = order[k]
        a, b = children_of(tree, node)
        is_over_a_cut[node] = is_over_a_cut[a] or is_over_a_cut[b]
        for child in (a, b) if costs[a] >= costs[b] else (b, a):
            # The rest of the tree will be a border too.
            room = size.borders - size.subtree_cost
            if costs[a] + costs[b] > (room if is_over_a_cut[node] else min(room, first_size)):
                is_top[child] = is_over_a_cut[node] = True
                costs[child] = size.subtree_cost
        costs[node] = costs[a] + costs[b]
    is_top[tree.top] = True


@kernel
def _collect(
    tree: HungTree, is_top: Array, top: int, inner: Array, borders: Array, children: Array
) -> int:
    """List a piece's nodes, and its children by their own numbers. Returns how many are inner."""
    n, done, inner_count, border_count = leaf_count(tree), 0, 1, 1
    inner[0], borders[0] = top, ~top
    while done < inner_count:
        for side in range(2):
            child = tree.children[inner[done] - n, side]
            if child < n or is_top[child]:
                borders[border_count], children[done, side] = child, border_count
                border_count += 1
            else:
                inner[inner_count], children[done, side] = child, ~inner_count
                inner_count += 1
        done += 1
    for k in range(inner_count):
        for side in range(2):
            if children[k, side] < 0:
                children[k, side] = border_count + ~children[k, side]
    return inner_count


@inline
def _subtree_above(tree: HungTree, node: int) -> int:
    """A subtree goes by its node; all that is above a node goes by `~node`, unless it is leaf 0."""
    return 0 if node == tree.top else ~node


@inline
def _halves(tree: HungTree, subtree: int) -> tuple[int, int]:
    if subtree >= 0:
        return children_of(tree, subtree)
    return sibling_of(tree, ~subtree), _subtree_above(tree, tree.parents[~subtree])


@kernel
def _find_stand_ins(
    tree: HungTree, borders: Array, most: int, parts: Array, weights: Array, found: _StandIns
) -> None:
    """Split each border's heaviest part until there are `most`, and take a leaf from each."""
    n, count = leaf_count(tree), 0
    for b in range(len(borders)):
        parts[0] = borders[b] if b else _subtree_above(tree, ~borders[b])
        weights[0], done, listed = 1, 0, 1
        while done < listed:
            part, weight = parts[done], weights[done]
            done += 1
            if not 0 <= part < n and listed < 2 * most - 1:
                parts[listed], parts[listed + 1] = _halves(tree, part)
                weights[listed] = weights[listed + 1] = weight / 2
                listed += 2
                continue
            while not 0 <= part < n:
                first, second = _halves(tree, part)
                part = second if 0 <= second < n else first
            found.leaves[count], found.weights[count] = part, weight
            count += 1
        found.starts[b + 1] = count


@kernel
def _average(among: Array, stand_ins: _StandIns, to_border: Array, out: Array) -> None:
    """The stand-ins' `leaves` are their places in `among`."""
    places, weights, starts = stand_ins
    for a in range(len(out)):
        to_border[:] = 0
        for i in range(starts[a], starts[a + 1]):
            row, weight = among[places[i]], weights[i]
            for j in range(len(row)):
                to_border[j] += weight * row[j]
        for b in range(a):
            total = 0.0
            for i in range(starts[b], starts[b + 1]):
                total += weights[i] * to_border[places[i]]
            out[a, b] = out[b, a] = total
