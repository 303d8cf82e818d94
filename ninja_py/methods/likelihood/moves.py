"""Raising a small tree's likelihood by interchanges, and by regrafting subtrees nearby.

Each move is tried on spare edges, with its nearest branches at their best, and made if it gains.
"""

from typing import NamedTuple

import numpy as np

from ninja_py.arrays import Array
from ninja_py.compiled.jit import inline, kernel, subroutine
from ninja_py.compiled.simd import convert, lane_of
from ninja_py.distances.sequences.logarithms import exp_minus_one
from ninja_py.methods.likelihood.branches import carry, join, log_likelihood
from ninja_py.methods.likelihood.focus import (
    Focused,
    bring,
    focus_on,
    gather,
    other_edges,
    settle,
    settle_around,
)
from ninja_py.methods.refinement.hung_tree import (
    HungTree,
    child_to_cross,
    children_of,
    edges_beyond,
    leaf_count,
    sibling_of,
    swap_with_uncle,
)

# Five for a trial, and one for each place that a subtree is shown.
_TRIAL_EDGES, _MOST_PLACES = 5, 48
SPARE_EDGES = _TRIAL_EDGES + _MOST_PLACES
# In log-likelihood below the tree as it is: where a walk turns back, and where a move's branches
# are not worth settling. A support needs to know smaller chances.
_MARGIN_TO_WALK, _MARGIN_TO_TRY, _MARGIN_OF_A_SUPPORT = 30.0, 5.0, 15.0
_MOST_SWEEPS = 4


class Effort(NamedTuple):
    least_gain: float
    # A moving subtree is first scored on a branch at least so long.
    rough_length: float

    @classmethod
    def for_sites(cls, sites: int) -> "Effort":
        """Each site adds float32's rounding to a gain."""
        return cls(0.05 + 2e-7 * sites, 0.5 / sites)


class _Walk(NamedTuple):
    """By place: its edge, the place before it or -1, and its score until the walk has gone on."""

    edges: Array
    before: Array
    open_scores: Array


def improve(state: Focused, effort: Effort) -> int:
    """Try moves at every node, and then around those that were made. Returns how many."""
    edges, before = np.zeros((2, _MOST_PLACES), np.int64)
    walk, is_pending = _Walk(edges, before, np.zeros(_MOST_PLACES)), np.ones(len(state.way), bool)
    sweeps = range(_MOST_SWEEPS)
    return sum(_sweep(state, depth_first(state.tree), is_pending, walk, effort) for _ in sweeps)


def supports_of(state: Focused, edges: Array) -> Array:
    """Of each of these inner edges, its share of the likelihood of the three trees around it."""
    supports = np.empty(len(edges))
    _fill_supports(state, edges, supports)
    return supports


def depth_first(tree: HungTree) -> Array:
    """The inner nodes, in an order that moves the focus little."""
    n, links, waiting, order = len(tree.children) + 2, tree.children.tolist(), [tree.top], []
    while waiting:
        order.append(waiting.pop())
        waiting += [child for child in links[order[-1] - n] if child >= n]
    return np.array(order)


@kernel
def settle_lengths(state: Focused, nodes: Array) -> None:
    for node in nodes:
        settle_around(state, node)


@kernel
def _sweep(state: Focused, nodes: Array, is_pending: Array, walk: _Walk, effort: Effort) -> int:
    tree, made = state.tree, 0
    for node in nodes:
        if not is_pending[node]:
            continue
        is_pending[node], score = False, settle_around(state, node)
        a, b = children_of(tree, node)
        for turn in range(5):
            edge = (a, b, a, b, node)[turn]
            if turn < 2:
                has_moved = edge >= leaf_count(tree) and _interchange(state, edge, effort)
            else:
                has_moved = _regraft(state, edge, score, walk, effort)
            if has_moved:
                _mark_around(tree, node, is_pending)
                _mark_around(tree, state.focus[0], is_pending)
                made += 1
                break
    return made


@inline
def _mark_around(tree: HungTree, node: int, is_pending: Array) -> None:
    """The inner nodes within two edges."""
    a, b = children_of(tree, node)
    for edge, came_from in ((a, b), (b, a), (node, a)):
        for each in (edge, *edges_beyond(tree, edge, came_from)):
            if each >= 0:
                is_pending[each] = is_pending[max(tree.parents[each], 0)] = True


@subroutine
def _try_quartet(
    state: Focused, middle: int, a: int, b: int, c: int, d: int, floor: float
) -> float:
    """The log-likelihood with a and b on one side of `middle`. The trial edges get the lengths.

    If it is below the `floor` once the middle has its best length, the others are not tried.
    """
    first, lengths = len(state.tree.parents), state.lengths
    for k, edge in enumerate((a, b, c, d, middle)):
        lengths[first + k] = lengths[edge]
    new_a, new_b, new_c, new_d, new_middle = first, first + 1, first + 2, first + 3, first + 4
    join(state.lanes, state.brought[a], state.brought[b], state.beyond[new_middle])
    score = settle(state, new_middle, new_middle, c, d)
    if score < floor:
        return score
    settle(state, new_c, c, new_middle, d)
    settle(state, new_d, d, new_middle, new_c)
    gather(state, new_middle, new_c, new_d)
    settle(state, new_a, a, new_middle, b)
    settle(state, new_b, b, new_middle, new_a)
    return settle(state, new_middle, new_middle, new_a, new_b)


@subroutine
def _score_interchanges(state: Focused, edge: int, margin: float) -> tuple[float, float]:
    """What each child of an edge below the focus would gain by swapping with its uncle."""
    tree = state.tree
    (a, b), c, d = children_of(tree, edge), sibling_of(tree, edge), tree.parents[edge]
    present = _try_quartet(state, edge, a, b, c, d, np.inf)
    with_a_up = _try_quartet(state, edge, c, b, a, d, present - margin)
    with_b_up = _try_quartet(state, edge, c, a, b, d, present - margin)
    if max(with_a_up, with_b_up) >= present - margin:
        present = _try_quartet(state, edge, a, b, c, d, -np.inf)
    return with_a_up - present, with_b_up - present


@kernel
def _fill_supports(state: Focused, edges: Array, supports: Array) -> None:
    for k, edge in enumerate(edges):
        focus_on(state, state.tree.parents[edge])
        total = 1.0
        for gain in _score_interchanges(state, edge, _MARGIN_OF_A_SUPPORT):
            odds = 1 + lane_of(
                exp_minus_one(convert(min(abs(gain), _MARGIN_TO_WALK), np.float32)), 0
            )
            total += odds if gain > 0 else 1 / odds
        supports[k] = 1 / total


@inline
def _interchange(state: Focused, edge: int, effort: Effort) -> bool:
    tree = state.tree
    of_a, of_b = _score_interchanges(state, edge, _MARGIN_TO_TRY)
    if max(of_a, of_b) <= effort.least_gain:
        return False
    (a, b), c, d = children_of(tree, edge), sibling_of(tree, edge), tree.parents[edge]
    rising, staying = (a, b) if of_a >= of_b else (b, a)
    _try_quartet(state, edge, c, staying, rising, d, -np.inf)
    swap_with_uncle(tree, rising)
    for k, each in enumerate((c, staying, rising, d, edge)):
        state.lengths[each] = state.lengths[len(tree.parents) + k]
        bring(state, each)
    gather(state, edge, c, staying)
    return True


@subroutine
def _regraft(state: Focused, moving: int, present: float, walk: _Walk, effort: Effort) -> bool:
    """Move the subtree beyond this edge of the focus, if a place nearby beats the `present`."""
    place, lengths = _best_place(state, moving, walk, effort), state.lengths
    if place < 0:
        return False
    first, target = len(state.tree.parents), walk.edges[place]
    new_moving, near, far, passed = first, first + 1, first + 2, first + _TRIAL_EDGES + place
    lengths[new_moving] = lengths[moving]
    lengths[near] = lengths[far] = max(lengths[target] / 2, state.lanes.shortest)
    carry(state.lanes, lengths[near], state.beyond[passed], state.brought[near])
    carry(state.lanes, lengths[far], state.beyond[target], state.brought[far])
    settle(state, new_moving, moving, near, far)
    settle(state, near, passed, new_moving, far)
    settle(state, far, target, new_moving, near)
    if settle(state, new_moving, moving, near, far) <= present + effort.least_gain:
        return False
    crossed = _slide(state, moving, walk, place)
    for edge, trial in ((moving, new_moving), (crossed, near), (target, far)):
        lengths[edge] = lengths[trial]
        bring(state, edge)
    return True


@inline
def _best_place(state: Focused, moving: int, walk: _Walk, effort: Effort) -> int:
    """Walk out from the focus, always on from the best place so far. Returns -1 if none is good.

    Each place's spare edge has beyond it all that the walk has passed, without the subtree.
    """
    lanes, tree, lengths, beyond, brought, _, _ = state
    first, (one, other) = len(tree.parents), other_edges(tree, state.focus[0], moving)
    subtree, passed = brought[first], brought[first + 1]
    near, far = brought[first + 2], brought[first + 3]
    spare, middle = first + _TRIAL_EDGES, beyond[0]
    carry(lanes, max(lengths[moving], effort.rough_length), beyond[moving], subtree)
    join(lanes, brought[one], brought[other], middle)
    present = log_likelihood(lanes, middle, subtree)
    # The first two places are the halves of the edge that it is on.
    for place, ahead in enumerate((one, other)):
        walk.edges[place], walk.before[place], walk.open_scores[place] = ahead, -1, np.inf
    count, best, best_score = 2, -1, present - _MARGIN_TO_TRY
    while count + 2 <= _MOST_PLACES:
        place = 0
        for k in range(count):
            place = k if walk.open_scores[k] > walk.open_scores[place] else place
        if walk.open_scores[place] < present - _MARGIN_TO_WALK:
            break
        edge, before, walk.open_scores[place] = walk.edges[place], walk.before[place], -np.inf
        x, y = edges_beyond(tree, edge, walk.edges[before] if before >= 0 else moving)
        if x < 0:
            continue
        behind = beyond[spare + place] if before >= 0 else brought[one + other - edge]
        carry(lanes, lengths[edge], behind, passed)
        for onward, aside in ((x, y), (y, x)):
            join(lanes, passed, brought[aside], beyond[spare + count])
            carry(lanes, lengths[onward] / 2, beyond[spare + count], near)
            carry(lanes, lengths[onward] / 2, beyond[onward], far)
            join(lanes, near, far, middle)
            score = log_likelihood(lanes, middle, subtree)
            walk.edges[count], walk.before[count], walk.open_scores[count] = onward, place, score
            if score > best_score:
                best, best_score = count, score
            count += 1
    return best


@inline
def _slide(state: Focused, moving: int, walk: _Walk, place: int) -> int:
    """Take the subtree and the focus to this place. Returns the last edge that it crossed."""
    tree, lengths, way, count = state.tree, state.lengths, state.way, 0
    while place >= 0:
        way[count], place = walk.edges[place], walk.before[place]
        count += 1
    one, other = other_edges(tree, state.focus[0], moving)
    behind = one + other - way[count - 1]
    for k in range(count - 1, 0, -1):
        edge, onward = way[k], way[k - 1]
        x, y = edges_beyond(tree, edge, moving)
        swap_with_uncle(tree, child_to_cross(tree, moving, edge, onward))
        # What it leaves behind becomes one edge, and the crossed one is free for its new place.
        lengths[behind], lengths[edge] = lengths[behind] + lengths[edge], 0.0
        bring(state, behind)
        gather(state, edge, behind, x + y - onward)
        behind = edge
    is_below = tree.parents[way[0]] == moving or tree.parents[behind] == moving
    state.focus[0] = moving if is_below else tree.parents[moving]
    return behind
