"""Balanced nearest-neighbor interchange (Desper and Gascuel 2002), with no table of averages.

A balanced average Δ between two subtrees is linear in the leaf rows, and a leaf's weight in a
subtree halves with each level. So one pass over the rows, in any order, gives the six averages
around every edge. The interchanges that help and touch no other are made together, and the next
pass checks that the tree did get shorter.
"""

import math
from collections.abc import Callable
from contextlib import closing
from typing import NamedTuple

import numpy as np

from ninja_py.arrays import Array
from ninja_py.compiled.jit import kernel
from ninja_py.compiled.simd import LANES, convert, gather, lane_sum, load, reinterpret, where
from ninja_py.storage.rows import RowSource, sweep
from ninja_py.storage.state_file import StateReader, StateWriter
from ninja_py.trees.join_table import JoinTable
from ninja_py.trees.rooting import rooted_above

# A leaf further down than this weighs less than float64 can tell.
_LEVELS = 60
# A gain below this share of the largest average is float32's rounding.
_NO_GAIN = 1e-7
# The best move alone tends to end in a shorter tree. Up to this size there is time for that.
_TAXA_FOR_SINGLE_MOVES = 500
_HALVES = 0.5 ** np.arange(_LEVELS)
# Δ of a subtree to its sibling, to its uncle, and to all above its parent and its grandparent.
_SIBLING, _UNCLE, _ABOVE_PARENT, _ABOVE_GRANDPARENT = range(4)


class _Layout(NamedTuple):
    """The tree hangs from leaf 0. A node's leaves are `leaves[starts[v] : stops[v]]`."""

    parents: Array
    siblings: Array
    depths: Array
    starts: Array
    stops: Array
    leaves: Array
    leaf_depths: Array


class Interchanges:
    """Call `step` until `is_done`; between steps the state can be saved."""

    def __init__(self, table: JoinTable, rows: RowSource, threads: int) -> None:
        self._rows, self._threads = rows, threads
        self.table = table
        n = table.leaves
        self.is_done = n < 4
        self.passes = self.swaps = 0
        if self.is_done:
            return
        hung = rooted_above(table.unrooted([""] * n), 0, 0)
        self._top = hung.children()[-1][-1]
        # Node n + k has `_children[k]`. The interchanges in `_moves` are yet to be checked.
        self._children = np.array(hung.children()[n:-1], np.int64).reshape(-1, 2)
        self._moves = np.empty((0, 3), np.int64)
        self._length = np.inf

    def step(self, on_progress: Callable[[int], None]) -> None:
        children, n = self._with_moves(), self._rows.n
        layout = _Layout(*np.zeros((5, 2 * n - 2), np.int64), *np.zeros((2, n), np.uint32))
        _lay_out(children, self._top, layout, np.empty(n, np.int64))
        averages = self._averages(layout, on_progress)
        lengths, gains = _lengths_and_gains(children, layout, averages)
        self.passes += 1
        if lengths.sum() >= self._length and len(self._moves) > 1:
            # Together they hurt. The best one alone cannot.
            self._moves = self._moves[: len(self._moves) // 2]
            return
        self.swaps += len(self._moves)
        self._children, self._length = children, lengths.sum()
        self.table = JoinTable.from_links(children, lengths, (0, self._top), lengths[0])
        self._moves = _apart(gains, layout.parents, _NO_GAIN * averages.max())
        self._moves = self._moves[: math.ceil((n / _TAXA_FOR_SINGLE_MOVES) ** 3)]
        self.is_done = not len(self._moves)

    def save(self, state: StateWriter) -> None:
        state.facts.update(passes=self.passes, swaps=self.swaps, top=self._top, length=self._length)
        state.add("links", self._children)
        state.add("moves", self._moves)

    def restore(self, state: StateReader) -> None:
        facts = state.facts
        self.passes, self.swaps = facts["passes"], facts["swaps"]
        self._top, self._length = facts["top"], facts["length"]
        self._children, self._moves = state["links"], state["moves"]

    def _with_moves(self) -> Array:
        """A move swaps one child of a node with that node's sibling."""
        children, n = self._children.copy(), self._rows.n
        node, side, parent = self._moves.T
        given = node - n, side
        taken = parent - n, (children[parent - n, 0] == node).astype(np.int64)
        children[given], children[taken] = children[taken], children[given]
        return children

    def _averages(self, layout: _Layout, on_progress: Callable[[int], None]) -> Array:
        def fold(first: int, rows: Array) -> Array:
            beside = np.zeros((len(rows), _LEVELS + 1))
            _fold(rows, first, layout, beside)
            return beside

        averages = np.zeros((len(layout.parents), 4))
        with closing(sweep(self._rows, fold, self._threads, start=1)) as blocks:
            for first, rows, beside in blocks:
                _spread(beside, first, layout, averages)
                on_progress(first + len(rows))
        return averages


def _lengths_and_gains(children: Array, layout: _Layout, averages: Array) -> tuple[Array, Array]:
    """Each branch's balanced length, and what swapping each child of each inner node would save."""
    n, sibling = len(children) + 2, layout.siblings
    beside, uncle, above, far_above = averages.T
    lengths = (beside + above - above[sibling]) / 2
    # Around the edge above a node: its children A and B, its sibling C, and the rest, D.
    a, b = children.T
    now = beside[a] + above[sibling[n:]]
    swapped = np.column_stack([uncle[b] + far_above[a], uncle[a] + far_above[b]])
    lengths[n:] = swapped.sum(axis=1) / 4 - now / 2
    gains = (now[:, None] - swapped) / 4
    top = sibling[0] - n
    lengths[0] = (above[a[top]] + above[b[top]] - beside[a[top]]) / 2
    lengths[sibling[0]] = gains[top] = 0
    return lengths, gains


def _apart(gains: Array, parents: Array, least: float) -> Array:
    """The helpful moves, best first, leaving out any whose edge touches that of a better one."""
    n, best = len(gains) + 2, gains.max(axis=1)
    helpful = np.flatnonzero(best > least)
    moves, touched = [], set[int]()
    for k in helpful[np.argsort(-best[helpful], kind="stable")].tolist():
        node, parent = n + k, parents.item(n + k)
        if node not in touched and parent not in touched:
            touched.update((node, parent))
            moves.append((node, gains[k].argmax(), parent))
    return np.array(moves, np.int64).reshape(-1, 3)


@kernel
def _lay_out(children: Array, top: int, layout: _Layout, stack: Array) -> None:
    n = len(children) + 2
    layout.parents[0] = layout.parents[top] = -1
    layout.siblings[0], layout.siblings[top], layout.stops[0] = top, 0, 1
    stack[0], waiting, placed = top, 1, 1
    while waiting:
        waiting -= 1
        node = stack[waiting]
        layout.starts[node] = placed
        if node >= n:
            for side in (1, 0):
                child = children[node - n, side]
                layout.parents[child], layout.siblings[child] = node, children[node - n, 1 - side]
                layout.depths[child] = layout.depths[node] + 1
                stack[waiting] = child
                waiting += 1
            continue
        layout.leaves[placed], layout.leaf_depths[placed] = node, layout.depths[node]
        placed += 1
        layout.stops[node] = placed
        while node != top and children[layout.parents[node] - n, 1] == node:
            node = layout.parents[node]
            layout.stops[node] = placed


@kernel
def _fold(rows: Array, first: int, layout: _Layout, beside: Array) -> None:
    """For each leaf: its Δ to its own sibling, to its parent's, and so on up."""
    for r in range(len(rows)):
        row, node = rows[r], first + r
        for level in range(_LEVELS + 1):
            other = layout.siblings[node]
            leaves = layout.leaves[layout.starts[other] : layout.stops[other]]
            depths = layout.leaf_depths[layout.starts[other] : layout.stops[other]]
            own = np.uint32(layout.depths[other])
            total = convert(0, np.float64)
            for k in range(0, len(leaves), LANES):
                below = convert(load(depths, k, own + _LEVELS) - own, np.uint64)
                # 2^-below, from its bits.
                weights = where(below < _LEVELS, reinterpret((1023 - below) << 52, np.float64), 0)
                total += weights * convert(gather(row, load(leaves, k, 0)), np.float64)
            beside[r, level] = lane_sum(total)
            node = layout.parents[node]
            if node < 0:
                break


@kernel
def _spread(beside: Array, first: int, layout: _Layout, averages: Array) -> None:
    """Add each leaf's share to the averages of the nodes above it."""
    for r in range(len(beside)):
        to_sibling, node = beside[r], first + r
        levels = min(layout.depths[node], _LEVELS)
        for level in range(levels):
            # What lies above a node is half its sibling, and half what lies above its parent.
            far = to_sibling[levels]
            for higher in range(levels - 1, level + 1, -1):
                far = (to_sibling[higher] + far) / 2
            near = far if level + 1 == levels else (to_sibling[level + 1] + far) / 2
            share, sums = _HALVES[level], averages[node]
            sums[_SIBLING] += share * to_sibling[level]
            sums[_UNCLE] += share * to_sibling[level + 1]
            sums[_ABOVE_PARENT] += share * near
            sums[_ABOVE_GRANDPARENT] += share * far
            node = layout.parents[node]
