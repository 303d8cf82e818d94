"""The gate in front of NINJA's heaps, which admits only the pairs that may soon matter.

Each live cluster i has a reach w_i, and every live pair is either admitted or has
d_ij >= w_i + w_j - ε. So a pair outside has δ_ij >= (w_i - u_i) + (w_j - u_j) - ε, and cannot
beat the best admitted pair δ* as long as every slack w_i - u_i is at least δ*/2 - ε. Where a
slack is less, the row is read again and its reach widened.
"""

import numpy as np

from ninja_py.arrays import Array, aligned_zeros, record
from ninja_py.compiled.jit import int64, kernel
from ninja_py.compiled.simd import padded
from ninja_py.nj.clusters import ClusterArrays
from ninja_py.nj.rows.matrix import Matrix
from ninja_py.nj.rows.row_cache import RowCache, join_cached, make_current
from ninja_py.nj.rules import scale_for
from ninja_py.nj.search.admitted import AdmittedPairs
from ninja_py.nj.search.base import MARGIN, Search, SearchSettings
from ninja_py.nj.search.filters import PairArrays, find_best, note_join, take_in_staged
from ninja_py.nj.search.reach import Gate, least_slack, set_reaches, stage_leaves, widen
from ninja_py.storage.array_heap import ENTRY
from ninja_py.storage.state_file import StateReader, StateWriter

# ε, as a share of the largest distance. It keeps identical sequences from being admitted pair
# by pair, and costs at most 3ε of exactness.
_EPSILON = 2e-8
_LARGEST_QUOTA = 1024
_SAMPLE_ROWS = 128
# What the join kernel may need, other than a row.
_NOTHING, _PAIRS = -1, -2


class GatedSearch(Search):
    def __init__(self, matrix: Matrix, settings: SearchSettings) -> None:
        super().__init__(matrix, settings)
        n = self.clusters.n
        self._pairs = AdmittedPairs(self.clusters, settings.heap_bytes, settings.scratch)
        self._first_quota = min(settings.admit or n, n)
        self._gate = Gate(
            reach=aligned_zeros(padded(n), np.float64),
            quotas=np.full(2 * n, self._first_quota, np.int64),
            smallest=np.zeros(max(self._first_quota, _LARGEST_QUOTA)),
            # The least slack, whose column it is, and the δ of the last join.
            now=record(epsilon=0.0, slack=-np.inf, offender=0, delta=0.0, rereads=0),
        )
        self._gate.reach[:] = -np.inf
        # How far beyond the last δ the rows that are wanted soon reached.
        self._horizon = np.inf
        self._guessed_t = self._guess_row_sums()
        self._pairs.rebuild(self._guessed_t)

    def _guess_row_sums(self) -> Array:
        """Row sums from a sample of rows, which saves a whole pass over the matrix.

        Any reach is safe, and a good one needs only the differences between neighbours' sums.
        """
        n, now = self.clusters.n, self._gate.now
        sample = min(n, _SAMPLE_ROWS)
        row, sums = np.empty((1, n), np.float32), aligned_zeros(padded(n), np.float64)
        for k in range(sample):
            self.matrix.leaves.read(k * n // sample, row)
            sums[:n] += row[0]
            now["epsilon"] = max(now["epsilon"], _EPSILON * float(row.max()))
        sums *= n / sample
        return sums

    def examine(self, first: int, rows: Array) -> None:
        smallest = np.empty(self._first_quota)
        set_reaches(rows, first, self._guessed_t, self.clusters.scale, smallest, self._gate.reach)

    def take_in(self, first: int, rows: Array) -> None:
        gate, staged, done = self._gate, self._pairs.arrays.staged, 0
        while done < len(rows):
            done, count = stage_leaves(rows, first, done, gate.reach, gate.now["epsilon"], staged)
            self._pairs.admit(staged, count)

    def start(self) -> None:
        clusters, now = self.clusters, self._gate.now
        now["epsilon"] = _EPSILON * clusters.largest_distance
        self._pairs.rebuild(clusters.t)
        now["slack"], now["offender"] = least_slack(
            self._gate.reach, clusters.t, clusters.live, clusters.scale
        )

    def join_some(self, most: int) -> None:
        clusters, matrix = self.clusters, self.matrix
        stop, margin = clusters.joins + most, MARGIN * clusters.largest_distance
        while True:
            need = join_until(
                self._gate, self._pairs.arrays, clusters.arrays, matrix.cache, stop, margin
            )
            if need == _NOTHING:
                return
            if need == _PAIRS:
                self._pairs.serve()
            else:
                matrix.row(need)

    def wanted_soon(self, count: int) -> Array:
        """A row is wanted when δ* reaches its best pair's δ, or twice its slack."""
        clusters, live = self.clusters, self.clusters.live
        guesses = 2 * (self._gate.reach[:live] - clusters.t[:live] * clusters.scale)
        last = self._gate.now["delta"]
        self._pairs.lower_to_best(guesses, last + 2 * self._horizon)
        soon = np.argpartition(guesses, count)[:count] if count < live else np.arange(live)
        soon = soon[np.argsort(guesses[soon])]
        self._horizon = min(abs(guesses[soon[-1]] - last), 4 * self._horizon) or np.inf
        return clusters.ids[soon].astype(np.int64)

    def save(self, state: StateWriter) -> None:
        state.add("reach", self._gate.reach[: self.clusters.live].copy())
        state.add("quotas", self._gate.quotas)
        # Format 1 has a hint for each leaf here. Infinity stands for none.
        state.add("nearest", np.full(self.clusters.n, np.inf))
        for batch in self._pairs.entries():
            state.add("admitted", batch)

    def restore(self, state: StateReader) -> None:
        self._gate.reach[: self.clusters.live] = state["reach"]
        self._gate.quotas[:] = state["quotas"]
        for batch in state.parts("admitted"):
            self._pairs.admit(batch.astype(ENTRY), len(batch))

    def counts(self) -> dict[str, int]:
        return {"rows_read_again": int(self._gate.now["rereads"]), **self._pairs.counts()}

    def close(self) -> None:
        self._pairs.close()


@kernel
def join_until(
    gate: Gate, pairs: PairArrays, clusters: ClusterArrays, cache: RowCache, stop: int,
    margin: float,
) -> int:  # fmt: skip
    """Make joins until there are `stop`, or Python is needed: for the pairs, or a cluster's row."""
    ids, t, now, best = clusters.ids, clusters.t, gate.now, pairs.now
    while take_in_staged(pairs):
        joins = clusters.now["joins"]
        live = len(ids) - joins
        if joins == stop:
            return _NOTHING
        allowance = 2 * clusters.now["drift"] + margin
        if not find_best(pairs, t, clusters.columns, scale_for(live), allowance):
            break
        is_proven = now["slack"] >= 0.5 * best["delta"] - now["epsilon"]
        column = now["offender"]
        offender = int64(ids[column])
        for cluster in (best["a"], best["b"]) if is_proven else (offender, offender):
            if not make_current(cache, cluster, clusters.steps, joins):
                return cluster
        if is_proven:
            now["delta"], live = best["delta"], live - 1
            column = join_cached(cache, clusters, best["a"], best["b"])
            gate.reach[clusters.steps[joins]["x"]] = -np.inf
            gate.reach[clusters.steps[joins]["y"]] = gate.reach[live]
            note_join(pairs, ids[column], t[column] * scale_for(live), clusters.now["drift"], live)
        else:
            gate.quotas[ids[column]] = min(2 * gate.quotas[ids[column]], len(gate.smallest))
            now["rereads"] += 1
        row = cache.buffers[cache.places[ids[column]]]
        best["staged"], best["pushed"] = widen(gate, row, column, live, t, ids, pairs.staged), 0
        best["admitted"] += best["staged"]
    return _PAIRS
