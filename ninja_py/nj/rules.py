"""How a new cluster's distances follow from those of its two children.

A rule gives the weight and the offset of a `replay.STEP`.
"""

import numpy as np

from ninja_py.arrays import Array
from ninja_py.compiled.jit import inline


@inline
def scale_for(live: int) -> float:
    """u = t * scale."""
    return 1.0 / max(live - 2, 1)


@inline
def branch_length(d: float, t_x: float, t_y: float, live: int) -> float:
    """NJ's length from x to the new node; y gets the rest of d."""
    return 0.5 * (d + (t_x - t_y) / (live - 2)) if live > 2 else 0.5 * d


@inline
def bionj_step(
    d: float, t_x: float, t_y: float, live: int, c: Array, x: int, y: int, new: int
) -> tuple[float, float]:
    """Gascuel's weights. The variances need no matrix, because v_ij = d_ij + c_i + c_j."""
    variance, weight = d + c[x] + c[y], 0.5
    if variance:
        # λ = 1/2 + Σ_k (v_yk - v_xk) / (2 (r - 2) v_xy)
        weight += ((t_y - t_x) * scale_for(live) + c[y] - c[x]) / (2 * variance)
    # A multiple of 2^-24, so that in float32 too the two weights add up to 1.
    weight = np.rint(min(max(weight, 0.0), 1.0) * 2**24) / 2**24
    to_x = branch_length(d, t_x, t_y, live)
    offset = weight * to_x + (1 - weight) * (d - to_x)
    c[new] = offset + weight * c[x] + (1 - weight) * (c[y] - weight * variance)
    return weight, offset
