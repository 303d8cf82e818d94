"""The gate in front of NINJA's heaps, which admits only the pairs that may soon matter.

Each live cluster i has a reach w_i, and every live pair is either admitted or has
d_ij >= w_i + w_j - ε. So a pair outside has δ_ij >= (w_i - u_i) + (w_j - u_j) - ε, and cannot
beat the best admitted pair δ* as long as every slack w_i - u_i is at least δ*/2 - ε. Where a
slack is less, the row is read again and its reach widened.
"""

import numpy as np

from ninja_py.arrays import Array, aligned_zeros
from ninja_py.compiled.jit import inline, kernel
from ninja_py.compiled.simd import (
    LANES,
    convert,
    fma,
    lane_bits,
    load,
    load_whole,
    padded,
    trailing_zeros,
)
from ninja_py.methods.matrix import Matrix
from ninja_py.methods.search.admitted import AdmittedPairs
from ninja_py.methods.search.base import Search, SearchSettings
from ninja_py.storage.array_heap import ENTRY, put
from ninja_py.storage.state_file import StateReader, StateWriter

# ε, as a share of the largest distance. It keeps identical sequences from being admitted pair
# by pair, and costs at most 3ε of exactness.
_EPSILON = 2e-8
_LARGEST_QUOTA = 1024
_SAMPLE_ROWS = 128


class GatedSearch(Search):
    def __init__(self, matrix: Matrix, settings: SearchSettings) -> None:
        super().__init__(matrix, settings)
        n = self.clusters.n
        self._pairs = AdmittedPairs(self.clusters, settings.heap_bytes, settings.scratch)
        self._first_quota = min(settings.admit or n, n)
        self._largest_quota = max(self._first_quota, _LARGEST_QUOTA)
        self._reach = aligned_zeros(padded(n), np.float64)
        self._reach[:] = -np.inf
        # For each leaf, the reach that K = 1 would give: a guess at when it will be joined.
        self._nearest = np.full(n, np.inf)
        self._delta = -np.inf
        self._quotas = np.full(2 * n, self._first_quota, np.int64)
        self._staged = np.zeros(2 * n, ENTRY)
        self._smallest = np.zeros(self._largest_quota)
        self._epsilon = 0.0
        self._slack, self._offender = -np.inf, 0
        self._rereads = 0
        self._guessed_t = self._guess_row_sums()
        self._pairs.rebuild(self._guessed_t)

    def _guess_row_sums(self) -> Array:
        """Row sums from a sample of rows, which saves a whole pass over the matrix.

        Any reach is safe, and a good one needs only the differences between neighbours' sums.
        """
        n = self.clusters.n
        sample = min(n, _SAMPLE_ROWS)
        row, sums = np.empty((1, n), np.float32), aligned_zeros(padded(n), np.float64)
        for k in range(sample):
            self.matrix.leaves.read(k * n // sample, row)
            sums[:n] += row[0]
            self._epsilon = max(self._epsilon, _EPSILON * float(row.max()))
        sums *= n / sample
        return sums

    def examine(self, first: int, rows: Array) -> None:
        smallest = np.empty(self._first_quota)
        _set_reaches(
            rows, first, self._guessed_t, self.clusters.scale, smallest, self._reach, self._nearest
        )

    def take_in(self, first: int, rows: Array) -> None:
        done = 0
        while done < len(rows):
            done, count = _stage_leaves(rows, first, done, self._reach, self._epsilon, self._staged)
            self._pairs.admit(self._staged, count)

    def start(self) -> None:
        clusters = self.clusters
        self._epsilon = _EPSILON * clusters.largest_distance
        self._pairs.rebuild(clusters.t)
        self._slack, self._offender = _least_slack(
            self._reach, clusters.t, clusters.live, clusters.scale
        )

    def best_pair(self) -> tuple[int, int]:
        while True:
            delta, a, b = self._pairs.best()
            if self._slack >= 0.5 * delta - self._epsilon:
                self._delta = delta
                return a, b
            cluster = self.clusters.ids.item(self._offender)
            quota = min(2 * self._quotas.item(cluster), self._largest_quota)
            self._quotas[cluster] = quota
            self._rereads += 1
            self._widen(self._offender, self.matrix.row(cluster), quota)

    def joined(self, x: int, y: int, row: Array) -> None:
        last = self.clusters.live
        self._reach[x] = -np.inf
        self._reach[y] = self._reach[last]
        column = y if x == last else x
        self._pairs.joined(column)
        self._widen(column, row, self._first_quota)

    def leaves_wanted_soon(self, count: int) -> Array:
        clusters = self.clusters
        columns = np.flatnonzero(clusters.ids[: clusters.live] < clusters.n)
        leaves = clusters.ids[columns]
        guesses = self._nearest[leaves] - clusters.t[columns] * clusters.scale
        # Leaves that are overdue must not use up the count: some wait long.
        rank = np.count_nonzero(guesses < 0.5 * self._delta) + count
        if rank < len(leaves):
            soon = np.flatnonzero(guesses <= np.partition(guesses, rank)[rank])
            leaves, guesses = leaves[soon], guesses[soon]
        fresh = self.matrix.never_loaded[leaves]
        return leaves[fresh][np.argsort(guesses[fresh], kind="stable")[:count]]

    def _widen(self, column: int, row: Array, quota: int) -> None:
        clusters = self.clusters
        count, self._slack, self._offender = _widen(
            row, column, clusters.live, clusters.t, clusters.ids, self._reach, self._epsilon,
            quota, self._smallest, self._staged,
        )  # fmt: skip
        self._pairs.admit(self._staged, count)

    def save(self, state: StateWriter) -> None:
        state.add("reach", self._reach[: self.clusters.live].copy())
        state.add("quotas", self._quotas)
        state.add("nearest", self._nearest.copy())
        for batch in self._pairs.entries():
            state.add("admitted", batch)

    def restore(self, state: StateReader) -> None:
        self._reach[: self.clusters.live] = state["reach"]
        self._quotas[:] = state["quotas"]
        self._nearest[:] = state["nearest"]
        for batch in state.parts("admitted"):
            self._pairs.admit(batch.astype(ENTRY), len(batch))

    def counts(self) -> dict[str, int]:
        return {"rows_read_again": self._rereads, **self._pairs.counts()}

    def close(self) -> None:
        self._pairs.close()


@inline
def _replace_largest(heap: Array, value: float) -> None:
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
def _reach_for(row: Array, own: int, t: Array, scale: float, smallest: Array) -> tuple[float, int]:
    """u + δ_(K) / 2 for the row's K-th smallest δ, K = len(smallest); and its best column."""
    if len(smallest) >= len(row) - 1:
        return np.inf, -1
    for k in range(len(smallest)):
        smallest[k] = np.inf
    kth, least, best = np.inf, np.inf, -1
    for k in range(0, len(row), LANES):
        d = convert(load(row, k, np.inf), np.float64)
        hits = lane_bits(fma(load_whole(t, k), -scale, d) < kth)
        while hits:
            j = k + trailing_zeros(hits)
            hits &= hits - 1
            value = fma(t[j], -scale, np.float64(row[j]))
            if value < kth and j != own:
                _replace_largest(smallest, value)
                kth = smallest[0]
                if value < least:
                    least, best = value, j
    return 0.5 * (kth + t[own] * scale), best


@kernel
def _set_reaches(
    rows: Array, first: int, t: Array, scale: float, smallest: Array, reach: Array, nearest: Array
) -> None:
    for i in range(first, first + len(rows)):
        row = rows[i - first]
        reach[i], best = _reach_for(row, i, t, scale, smallest)
        nearest[i] = 0.5 * (row[best] + (t[i] - t[best]) * scale) if best >= 0 else np.inf


@kernel
def _stage_leaves(
    rows: Array, first: int, done: int, reach: Array, epsilon: float, staged: Array
) -> tuple[int, int]:
    """Stage each row's pairs with earlier leaves, while there is room for a whole row."""
    count = 0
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


@kernel
def _widen(
    row: Array, own: int, live: int, t: Array, ids: Array, reach: Array, epsilon: float,
    quota: int, smallest: Array, staged: Array,
) -> tuple[int, float, int]:  # fmt: skip
    """Widen one reach and stage the pairs that it newly covers, and always the row's best.

    Returns how many were staged, and the least slack of all clusters with its column.
    """
    scale = 1.0 / max(live - 2, 1)
    old = reach[own]
    new, best = _reach_for(row[:live], own, t, scale, smallest[:quota])
    reach[own] = new = max(new, old)
    count = 0
    if best >= 0 and not row[best] < reach[best] + new - epsilon:
        put(staged, 0, row[best], row[best], ids[own], ids[best])
        count = 1
    least, offender = np.inf, 0
    for k in range(0, live, LANES):
        d, w = convert(load_whole(row, k), np.float64), load_whole(reach, k)
        hits = lane_bits((d < w + new - epsilon) | (fma(load_whole(t, k), -scale, w) < least))
        while hits and k + trailing_zeros(hits) < live:
            j = k + trailing_zeros(hits)
            hits &= hits - 1
            covered = row[j] < reach[j] + new - epsilon
            if covered and j != own and not row[j] < reach[j] + old - epsilon:
                put(staged, count, row[j], row[j], ids[own], ids[j])
                count += 1
            slack = fma(t[j], -scale, reach[j])
            if slack < least:
                least, offender = slack, j
    return count, least, offender


@kernel
def _least_slack(reach: Array, t: Array, live: int, scale: float) -> tuple[float, int]:
    """As `_widen` finds it, to the bit, so that a resumed job chooses alike."""
    least, offender = np.inf, 0
    for j in range(live):
        if fma(t[j], -scale, reach[j]) < least:
            least, offender = fma(t[j], -scale, reach[j]), j
    return least, offender
