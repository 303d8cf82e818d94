"""How a new cluster's distances follow from those of its two children."""

import numpy as np

from ninja_py.methods.clusters import Clusters, branch_length
from ninja_py.storage.state_file import StateReader, StateWriter


class NeighborJoining:
    def __init__(self, clusters: Clusters) -> None:
        self._clusters = clusters

    def blend(self, x: int, y: int, d: float) -> tuple[float, float]:
        """The weight and the offset (see `clusters.STEP`) for joining columns x and y."""
        return 0.5, 0.5 * d

    def save(self, state: StateWriter) -> None:
        """Add whatever future joins depend on."""

    def restore(self, state: StateReader) -> None:
        """The reverse of `save`."""


class Bionj(NeighborJoining):
    """Gascuel's weights. The variances need no matrix, because v_ij = d_ij + c_i + c_j."""

    def __init__(self, clusters: Clusters) -> None:
        super().__init__(clusters)
        self._c = np.zeros(2 * clusters.n)

    def blend(self, x: int, y: int, d: float) -> tuple[float, float]:
        clusters, c = self._clusters, self._c
        t_x, t_y = clusters.t.item(x), clusters.t.item(y)
        c_x, c_y = c.item(clusters.ids.item(x)), c.item(clusters.ids.item(y))
        variance, weight = d + c_x + c_y, 0.5
        if variance:
            # λ = 1/2 + Σ_k (v_yk - v_xk) / (2 (r - 2) v_xy)
            weight += ((t_y - t_x) * clusters.scale + c_y - c_x) / (2 * variance)
        # A multiple of 2^-24, so that in float32 too the two weights add up to 1.
        weight = round(min(max(weight, 0), 1) * 2**24) / 2**24
        to_x = branch_length(d, t_x, t_y, clusters.live)
        offset = weight * to_x + (1 - weight) * (d - to_x)
        c[clusters.n + clusters.joins] = (
            offset + weight * c_x + (1 - weight) * (c_y - weight * variance)
        )
        return weight, offset

    def save(self, state: StateWriter) -> None:
        state.add("variance_terms", self._c)

    def restore(self, state: StateReader) -> None:
        self._c[:] = state["variance_terms"]
