"""Interchanges that trust short branches more than long ones.

A balanced average gives a subtree's two halves the same weight, though the distances to a half
on a long branch are the noisier. Here a branch adds variance in proportion to its length, and
each half weighs by the inverse of its variance, as in Felsenstein's pruning and in BIONJ. Any
weights give the right answer on additive distances; these give it more often on noisy ones.
"""

from typing import NamedTuple

import numpy as np

from ninja_py.arrays import Array
from ninja_py.compiled.jit import inline, kernel
from ninja_py.methods.refinement.averages import AveragedTree, Shares, averaged, interchange
from ninja_py.methods.refinement.hung_tree import HungTree, children_of, leaf_count, sibling_of
from ninja_py.methods.refinement.interchanges import better_interchange

# A length is an estimate too, so every branch has at least this share of the mean's variance.
_LEAST_VARIANCE = 0.1
# The weights change with the tree, so nothing falls with every move, and they could go round.
_MOST_SWEEPS = 6


class _Variances(NamedTuple):
    """For each edge: its own, and with that of the subtree below it, or of all above it."""

    own: Array
    from_below: Array
    from_above: Array


def settle_by_weighted_interchanges(tree: HungTree, distances: Array, least_gain: float) -> int:
    """Rearrange a small tree in place, and return the number of interchanges."""
    balanced, edges, made = averaged(tree, distances), len(tree.parents), 0
    for _ in range(_MOST_SWEEPS):
        order, lengths = tree.top_down(), np.zeros(edges)
        _find_lengths(balanced, lengths)
        if not lengths.any():
            break
        variances = _Variances(lengths + _LEAST_VARIANCE * lengths.mean(), *np.empty((2, edges)))
        shares = Shares.balanced(tree)
        _find_shares(tree, order, variances, shares)
        weighted = averaged(tree, distances, shares).averages
        if not (more := _sweep(balanced, weighted, order, least_gain, np.zeros(edges, np.bool_))):
            break
        made += more
    return made


@kernel
def _find_lengths(state: AveragedTree, lengths: Array) -> None:
    """Each edge's balanced length, or 0 if that is negative."""
    tree, averages = state.tree, state.averages
    for edge in range(1, len(lengths)):
        # An end that is a leaf stands for both of the subtrees there.
        a = b = c = d = edge
        if edge >= leaf_count(tree):
            a, b = children_of(tree, edge)
        if edge != tree.top:
            c, d = sibling_of(tree, edge), tree.parents[edge]
        across = (averages[a, c] + averages[a, d] + averages[b, c] + averages[b, d]) / 4
        within = (averages[a, b] if a != b else 0) + (averages[c, d] if c != d else 0)
        lengths[edge] = max(across - within / 2, 0)


@inline
def _combined(one: float, other: float) -> tuple[float, float]:
    """Of two estimates with these variances: the share of the first, and their mean's variance."""
    share = other / (one + other)
    return share, share * one


@kernel
def _find_shares(tree: HungTree, order: Array, variances: _Variances, shares: Shares) -> None:
    own, from_below, from_above = variances
    for edge in range(len(own)):
        from_below[edge] = from_above[edge] = own[edge]
    for k in range(len(order) - 1, -1, -1):
        node = order[k]
        a, b = children_of(tree, node)
        shares.of_first_child[node], variance = _combined(from_below[a], from_below[b])
        from_below[node] += variance
    for node in order:
        for child in children_of(tree, node):
            beside = from_below[sibling_of(tree, child)]
            shares.of_sibling[child], variance = _combined(beside, from_above[node])
            from_above[child] += variance


@kernel
def _sweep(
    state: AveragedTree, weighted: Array, order: Array, least_gain: float, is_touched: Array
) -> int:
    """Make the interchanges that the weighted averages favour, but no two that touch."""
    tree, made = state.tree, 0
    for k in range(len(order) - 1, 0, -1):
        edge, parent = order[k], tree.parents[order[k]]
        if not (is_touched[edge] or is_touched[parent]):
            gain, child = better_interchange(tree, weighted, edge)
            if gain > least_gain:
                interchange(state, child)
                is_touched[edge] = is_touched[parent] = True
                made += 1
    return made
