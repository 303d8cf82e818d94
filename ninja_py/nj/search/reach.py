"""The gate's passes over rows: choosing each reach, and staging the pairs that it covers."""

from typing import NamedTuple

import numpy as np

from ninja_py.arrays import Array, Record
from ninja_py.compiled.jit import inline, kernel
from ninja_py.compiled.simd import LANES, convert, fma, lane_bits, load, load_whole, trailing_zeros
from ninja_py.nj.clusters import ClusterArrays
from ninja_py.storage.array_heap import put


class Gate(NamedTuple):
    """What kernels see of `GatedSearch`."""

    # By column.
    reach: Array
    # By cluster: how many of its best pairs its reach is chosen to cover.
    quotas: Array
    # Scratch, as long as the largest quota.
    smallest: Array
    state: Record


@inline
def _replace_largest(heap: Array, value: float) -> None:
    """Put `value` in place of the top of a max-heap."""
    at, child = 0, 1
    while child < len(heap):
        if child + 1 < len(heap) and heap[child + 1] > heap[child]:
            child += 1
        if heap[child] <= value:
            break
        heap[at] = heap[child]
        at, child = child, 2 * child + 1
    heap[at] = value


@inline
def _reach_for(
    row: Array, own: int, t: Array, u_factor: float, smallest: Array
) -> tuple[float, int]:
    """u + δ_(K) / 2 for the row's K-th smallest δ, K = len(smallest); and its best column."""
    if len(smallest) >= len(row) - 1:
        return np.inf, -1
    for k in range(len(smallest)):
        smallest[k] = np.inf
    kth, least, best = np.inf, np.inf, -1
    for k in range(0, len(row), LANES):
        d = convert(load(row, k, np.inf), np.float64)
        hits = lane_bits(fma(load_whole(t, k), -u_factor, d) < kth)
        while hits:
            j = k + trailing_zeros(hits)
            hits &= hits - 1
            value = fma(t[j], -u_factor, np.float64(row[j]))
            if value < kth and j != own:
                _replace_largest(smallest, value)
                kth = smallest[0]
                if value < least:
                    least, best = value, j
    return 0.5 * (kth + t[own] * u_factor), best


@kernel
def set_reaches(
    rows: Array, first: int, t: Array, u_factor: float, smallest: Array, reach: Array
) -> None:
    """The first reaches of the leaves from `first` on, by the guessed row sums `t`."""
    for i in range(first, first + len(rows)):
        reach[i] = _reach_for(rows[i - first], i, t, u_factor, smallest)[0]


@kernel
def stage_leaves(rows: Array, first: int, done: int, gate: Gate, staged: Array) -> tuple[int, int]:
    """Stage each row's pairs with earlier leaves, while there is room for a whole row.

    Starts at `rows[done]`. Returns how many rows are then done, and how many pairs are staged.
    """
    reach, epsilon, count = gate.reach, gate.state["epsilon"], 0
    while done < len(rows) and count + first + done <= len(staged):
        i = first + done
        row, own = rows[done][:i], reach[i]
        for k in range(0, i, LANES):
            d = convert(load(row, k, np.inf), np.float64)
            hits = lane_bits(d < load_whole(reach, k) + own - epsilon)
            while hits:
                j = k + trailing_zeros(hits)
                hits &= hits - 1
                put(staged, count, row[j], row[j], i, j)
                count += 1
        done += 1
    return done, count


@inline
def widen(gate: Gate, clusters: ClusterArrays, own: int, row: Array, staged: Array) -> int:
    """Widen one reach and stage the pairs that it newly covers, and always the row's best.

    Returns how many were staged, and notes the least slack of all clusters.
    """
    t, ids, live = clusters.t, clusters.ids, clusters.state["live"]
    reach, epsilon, u_factor = gate.reach, gate.state["epsilon"], clusters.state["u_factor"]
    old = reach[own]
    new, best = _reach_for(row[:live], own, t, u_factor, gate.smallest[: gate.quotas[ids[own]]])
    reach[own] = new = max(new, old)
    count = 0
    if best >= 0 and not row[best] < reach[best] + new - epsilon:
        put(staged, 0, row[best], row[best], ids[own], ids[best])
        count = 1
    least, tightest = np.inf, 0
    for k in range(0, live, LANES):
        d, w = convert(load_whole(row, k), np.float64), load_whole(reach, k)
        hits = lane_bits((d < w + new - epsilon) | (fma(load_whole(t, k), -u_factor, w) < least))
        while hits and k + trailing_zeros(hits) < live:
            j = k + trailing_zeros(hits)
            hits &= hits - 1
            covered = row[j] < reach[j] + new - epsilon
            if covered and j != own and not row[j] < reach[j] + old - epsilon:
                put(staged, count, row[j], row[j], ids[own], ids[j])
                count += 1
            slack = fma(t[j], -u_factor, reach[j])
            if slack < least:
                least, tightest = slack, j
    gate.state["slack"], gate.state["tightest"] = least, tightest
    return count


@kernel
def note_least_slack(gate: Gate, clusters: ClusterArrays) -> None:
    """As `widen` finds it, to the bit, so that a resumed job chooses alike."""
    state = gate.state
    state["slack"], state["tightest"] = np.inf, 0
    for j in range(clusters.state["live"]):
        slack = fma(clusters.t[j], -clusters.state["u_factor"], gate.reach[j])
        if slack < state["slack"]:
            state["slack"], state["tightest"] = slack, j
