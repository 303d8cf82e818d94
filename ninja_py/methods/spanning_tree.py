"""The minimum spanning tree, from one pass over the lower triangle, in memory linear in the taxa.

This is Sibson's SLINK. Each taxon points to a later one, at the height of the edge that links their
clusters; taxon i is added by one loop over its row. No two edges are let tie, so the heights are
just the edges of the tree, and it is the same in whatever order the taxa come.

An edge is ordered by its *weight* and then by its *ends*, two whole numbers:

    weight = (how many of its ends are poor, or 3 if it has no distance) << 32 | its distance's bits
    ends = the lower rank << 32 | the higher rank
"""

import numpy as np

from ninja_py.arrays import Array
from ninja_py.compiled.jit import inline, int64, kernel
from ninja_py.trees.join_table import JoinTable

_LOW_HALF, _WITHOUT_SIGN = 0xFFFFFFFF, 0x7FFFFFFF
_BITS_OF_INFINITY, _UNKNOWN, _NO_EDGE = 0x7F800000, 3, 4 << 32


class SpanningTree:
    """Taxon i has the rank `ranks[i]`. Among equal edges, those of the lowest ranks are taken.

    A poor taxon hangs from its nearest good one, and links others only where nothing else does.
    """

    def __init__(self, ranks: Array, is_poor: Array) -> None:
        n = len(ranks)
        self._ranks, self._is_poor = ranks.astype(np.int64), is_poor.astype(np.int64)
        self.pointers, self.edges = np.zeros(n, np.int64), np.zeros((n, 2), np.int64)
        self._to_newest = np.zeros((n, 2), np.int64)

    def add(self, first: int, rows: Array) -> None:
        """The next taxa, whose rows reach at least to the diagonal."""
        bits = np.ascontiguousarray(rows).view(np.uint32)
        _add(bits, first, self._ranks, self._is_poor, self.pointers, self.edges, self._to_newest)

    def links(self) -> tuple[Array, Array]:
        """The ranks at each edge's two ends, and its length, which is NaN if it is unknown."""
        weights, ends = self.edges[np.argsort(self.edges[:-1, 1])].T
        lengths = (weights & _LOW_HALF).astype(np.uint32).view(np.float32).astype(float)
        return np.column_stack([ends >> 32, ends & _LOW_HALF]), lengths


def hung_from_first(ends: Array, lengths: Array) -> list[tuple[int, int, float]]:
    """Each edge as a parent, a child and its length; from the top down, where vertex 0 is."""
    neighbours: list[list[tuple[int, float]]] = [[] for _ in range(len(ends) + 1)]
    for (one, other), length in zip(ends.tolist(), lengths.tolist(), strict=True):
        neighbours[one].append((other, length))
        neighbours[other].append((one, length))
    edges = [(0, child, length) for child, length in neighbours[0]]
    for parent, vertex, _ in edges:
        edges += [
            (vertex, child, length) for child, length in neighbours[vertex] if child != parent
        ]
    return edges


def as_join_table(edges: list[tuple[int, int, float]], leaf_of: Array) -> JoinTable:
    """Vertex v is leaf `leaf_of[v]`, at length 0 from where its edges meet."""
    n, cluster_of = len(leaf_of), leaf_of.tolist()
    children, lengths = np.zeros((n - 1, 2), np.int64), np.zeros((n - 1, 2))
    for join, (parent, child, length) in enumerate(reversed(edges)):
        children[join], lengths[join, 1] = (cluster_of[parent], cluster_of[child]), length
        cluster_of[parent] = n + join
    lengths[-1:] = lengths[-1:].sum() / 2
    return JoinTable(children, lengths)


@inline
def _is_before(weight: int, ends: int, other_weight: int, other_ends: int) -> bool:
    return weight < other_weight or (weight == other_weight and ends < other_ends)


@kernel
def _add(
    bits: Array, first: int, ranks: Array, is_poor: Array, pointers: Array, edges: Array,
    to_newest: Array,
) -> None:  # fmt: skip
    for i in range(first, first + len(bits)):
        row, rank = bits[i - first], ranks[i]
        pointers[i], edges[i, 0] = i, _NO_EDGE
        for j in range(i):
            distance = int64(row[j]) & _WITHOUT_SIGN
            doubt = is_poor[i] + is_poor[j] if distance < _BITS_OF_INFINITY else _UNKNOWN
            to_newest[j, 0] = doubt << 32 | distance
            to_newest[j, 1] = min(rank, ranks[j]) << 32 | max(rank, ranks[j])
        for j in range(i):
            weight, ends, later = to_newest[j, 0], to_newest[j, 1], pointers[j]
            if _is_before(weight, ends, edges[j, 0], edges[j, 1]):
                weight, edges[j, 0] = edges[j, 0], weight
                ends, edges[j, 1] = edges[j, 1], ends
                pointers[j] = i
            if _is_before(weight, ends, to_newest[later, 0], to_newest[later, 1]):
                to_newest[later, 0], to_newest[later, 1] = weight, ends
        for j in range(i):
            later = pointers[j]
            if _is_before(edges[later, 0], edges[later, 1], edges[j, 0], edges[j, 1]):
                pointers[j] = i
