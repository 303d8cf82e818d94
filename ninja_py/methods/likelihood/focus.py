"""A small tree whose partials all face one node, the focus.

Whatever changes at the focus leaves all other partials right, and the focus moves to the next node
for the cost of one.
"""

from typing import NamedTuple

import numpy as np

from ninja_py.arrays import Array
from ninja_py.compiled.jit import inline, kernel, subroutine
from ninja_py.methods.likelihood.branches import (
    Lanes,
    best_length,
    carry,
    fill_likelihoods,
    fill_tip,
    join,
)
from ninja_py.methods.refinement.hung_tree import HungTree, children_of, leaf_count


class Focused(NamedTuple):
    """The arrays go by edge, and then by spare edges for trials. Edge 0 is no edge, but scratch."""

    lanes: Lanes
    tree: HungTree
    lengths: Array
    # The partial at an edge's end that is away from the focus, and that carried to its other end.
    beyond: Array
    brought: Array
    # One number.
    focus: Array
    # Scratch, by node.
    way: Array

    @classmethod
    def of(cls, lanes: Lanes, tree: HungTree, lengths: Array, spare: int = 0) -> "Focused":
        """Its leaves' partials have yet to be filled in, that of leaf 0 at the edge `top`."""
        count = len(lengths) + spare
        beyond, brought = lanes.new_partials(count), lanes.new_partials(count)
        lengths, way = np.append(lengths, np.zeros(spare)), np.zeros(count, np.int64)
        return cls(lanes, tree, lengths, beyond, brought, np.zeros(1, np.int64), way)


@kernel
def fill_tips(state: Focused, edges: Array, codes: Array) -> None:
    for k in range(len(edges)):
        fill_tip(state.lanes, codes[k], state.beyond[edges[k]])


@inline
def bring(state: Focused, edge: int) -> None:
    carry(state.lanes, state.lengths[edge], state.beyond[edge], state.brought[edge])


@subroutine
def gather(state: Focused, edge: int, one: int, other: int) -> None:
    """Make the edge's partials from those of the two edges at its far end."""
    join(state.lanes, state.brought[one], state.brought[other], state.beyond[edge])
    bring(state, edge)


@kernel
def focus_on_top(state: Focused, top_down: Array) -> None:
    """Make every partial anew."""
    tree = state.tree
    for leaf in range(leaf_count(tree)):
        bring(state, leaf if leaf else tree.top)
    for k in range(len(top_down) - 1, 0, -1):
        a, b = children_of(tree, top_down[k])
        gather(state, top_down[k], a, b)
    state.focus[0] = tree.top


@inline
def other_edges(tree: HungTree, node: int, edge: int) -> tuple[int, int]:
    """Those at this node."""
    a, b = children_of(tree, node)
    return (a, b) if edge == node else (a + b - edge, node)


@subroutine
def focus_on(state: Focused, target: int) -> None:
    tree, next_down, node = state.tree, state.way, target
    next_down[:] = 0
    next_down[target] = target
    while node != tree.top:
        next_down[tree.parents[node]], node = node, tree.parents[node]
    node = state.focus[0]
    while node != target:
        edge = next_down[node] if next_down[node] else node
        one, other = other_edges(tree, node, edge)
        gather(state, edge, one, other)
        node = edge if next_down[node] else tree.parents[node]
    state.focus[0] = target


def facing(state: Focused, node: int, edge: int) -> Array:
    """The partial at a node of all but this edge of it. It lies in the scratch."""
    _face(state, node, edge)
    partial: Array = state.beyond[0]
    return partial


@kernel
def _face(state: Focused, node: int, edge: int) -> None:
    focus_on(state, node)
    one, other = other_edges(state.tree, node, edge)
    join(state.lanes, state.brought[one], state.brought[other], state.beyond[0])


def likelihoods_of(state: Focused) -> tuple[Array, Array]:
    """Those of the columns, as chances and powers of two."""
    top, (chances, powers) = state.tree.top, np.empty((2, len(state.lanes.weights)), np.float32)
    fill_likelihoods(state.lanes, facing(state, top, top), state.brought[top], chances, powers)
    return chances, powers


@subroutine
def settle(state: Focused, edge: int, source: int, one: int, other: int) -> float:
    """Give the edge its best length, and return the log-likelihood.

    It meets the edges `one` and `other`, and has the partial of `source` at its far end.
    """
    lanes, near, far = state.lanes, state.beyond[0], state.beyond[source]
    join(lanes, state.brought[one], state.brought[other], near)
    state.lengths[edge], score = best_length(lanes, near, far, state.lengths[edge])
    carry(lanes, state.lengths[edge], far, state.brought[edge])
    return score


@subroutine
def settle_around(state: Focused, node: int) -> float:
    """The three edges at a node, which becomes the focus."""
    focus_on(state, node)
    a, b = children_of(state.tree, node)
    settle(state, a, a, b, node)
    settle(state, b, b, a, node)
    return settle(state, node, node, a, b)
