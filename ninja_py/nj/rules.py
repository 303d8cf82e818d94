"""The join rules: how a new cluster's distances and branches follow from its two children's.

A rule is a named tuple of arrays, with the methods of `Rule`, and a line in `registry.joining`.
Its arrays are saved under their names. Rules live in this file, because compiled kernels are
renewed only when a file that they import has changed.
"""

from typing import Any, NamedTuple, Protocol

import numpy as np
from numba.extending import overload

from ninja_py.arrays import Array
from ninja_py.compiled.jit import inline


class Pair(NamedTuple):
    """Clusters x and y, two of `live`, which are about to become cluster `new`."""

    x: int
    y: int
    new: int
    live: int
    d: float
    # The difference of their row sums, t_x - t_y.
    excess: float


class Join(NamedTuple):
    """d(new, k) = weight * d(x, k) + (1 - weight) * d(y, k) - offset, and the two branches."""

    weight: float
    offset: float
    to_x: float
    to_y: float


class Rule(Protocol):
    @classmethod
    def for_leaves(cls, copies: Array) -> "Rule":
        """The rule before any join, where leaf i stands for `copies[i]` identical taxa."""

    @property
    def uses_row_sums(self) -> bool:
        """Whether the pair to join has the least d_ij - u_i - u_j, or simply the least d_ij."""

    def join(self, pair: Pair) -> Join:
        """Compiled into the join kernel. It may note in its arrays what later joins need."""

    def _asdict(self) -> dict[str, Any]: ...


class NeighborJoining(NamedTuple):
    """Saitou and Nei 1987: both children count alike."""

    @classmethod
    def for_leaves(cls, copies: Array) -> Rule:
        return cls()

    @property
    def uses_row_sums(self) -> bool:
        return True

    def join(self, pair: Pair) -> Join:
        to_x = _branch_to_x(pair)
        return Join(0.5, 0.5 * pair.d, to_x, pair.d - to_x)


class Bionj(NamedTuple):
    """Gascuel 1997: the weight makes the variances of the new distances least."""

    # The variances need no matrix, because v_ij = d_ij + c_i + c_j. These are the c.
    variance_terms: Array

    @classmethod
    def for_leaves(cls, copies: Array) -> Rule:
        return cls(np.zeros(2 * len(copies)))

    @property
    def uses_row_sums(self) -> bool:
        return True

    def join(self, pair: Pair) -> Join:
        c, x, y = self.variance_terms, pair.x, pair.y
        variance, weight = pair.d + c[x] + c[y], 0.5
        if variance:
            # λ = 1/2 + Σ_k (v_yk - v_xk) / (2 (r - 2) v_xy)
            weight += (-pair.excess * u_factor_for(pair.live) + c[y] - c[x]) / (2 * variance)
        weight = _storable(min(max(weight, 0.0), 1.0))
        to_x = _branch_to_x(pair)
        offset = weight * to_x + (1 - weight) * (pair.d - to_x)
        c[pair.new] = offset + weight * c[x] + (1 - weight) * (c[y] - weight * variance)
        return Join(weight, offset, to_x, pair.d - to_x)


class Upgma(NamedTuple):
    """Sokal and Michener 1958: two clusters are as far apart as their taxa are on average."""

    sizes: Array
    heights: Array

    @classmethod
    def for_leaves(cls, copies: Array) -> Rule:
        return cls(np.concatenate([copies, np.zeros(len(copies))]), np.zeros(2 * len(copies)))

    @property
    def uses_row_sums(self) -> bool:
        return False

    def join(self, pair: Pair) -> Join:
        sizes, heights, x, y = self.sizes, self.heights, pair.x, pair.y
        sizes[pair.new] = sizes[x] + sizes[y]
        # Rounding must not put a node below its child.
        heights[pair.new] = height = max(0.5 * pair.d, heights[x], heights[y])
        weight = _storable(sizes[x] / sizes[pair.new])
        return Join(weight, 0.0, height - heights[x], height - heights[y])


def apply_rule(rule: Rule, pair: Pair) -> Join:
    """`rule.join(pair)` for kernels, which cannot call a method. Each is compiled once a rule."""
    return rule.join(pair)


@overload(apply_rule, strict=False, jit_options={"error_model": "numpy", "_nrt": False})
def _compile_rule(rule: Any, pair: Any) -> Any:
    return rule.instance_class.join


@inline
def u_factor_for(live: int) -> float:
    """1 / (r - 2), which turns a row sum t into u."""
    return 1.0 / max(live - 2, 1)


@inline
def _branch_to_x(pair: Pair) -> float:
    """NJ's length from x to the new node; y gets the rest of d."""
    return 0.5 * (pair.d + pair.excess / (pair.live - 2)) if pair.live > 2 else 0.5 * pair.d


@inline
def _storable(weight: float) -> float:
    """A multiple of 2^-24, so that in float32 too the two weights add up to 1."""
    return np.rint(weight * 2**24) / 2**24
