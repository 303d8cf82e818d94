"""The gate in front of NINJA's heaps, which admits only the pairs that may soon matter.

Each live cluster i has a reach w_i, and every live pair is either admitted or has
d_ij >= w_i + w_j - ε. So a pair outside has δ_ij >= (w_i - u_i) + (w_j - u_j) - ε, and cannot
beat the best admitted pair δ* as long as every slack w_i - u_i is at least δ*/2 - ε. Where a
slack is less, the row is read again and its reach widened.
"""

from collections.abc import Generator
from contextlib import closing

import numpy as np

from ninja_py.arrays import Array, aligned_zeros, record
from ninja_py.compiled.jit import inline, int64, kernel
from ninja_py.compiled.simd import LANES, padded
from ninja_py.compiled.threads import spans
from ninja_py.matrices.passes import sweep
from ninja_py.matrices.scale import MOST_SAMPLE_ROWS, spread_rows
from ninja_py.matrices.source import rows_of
from ninja_py.nj.clusters import ClusterArrays
from ninja_py.nj.pair_pass import NeighboursWanted
from ninja_py.nj.rows.live_rows import LiveRows
from ninja_py.nj.rows.row_cache import RowCache, join_cached, make_current
from ninja_py.nj.rules import Rule
from ninja_py.nj.search.admitted import AdmittedPairs
from ninja_py.nj.search.base import Search, SearchSettings
from ninja_py.nj.search.filters import PairArrays, find_best, lower_to_best, note_join, push_staged
from ninja_py.nj.search.neighbours import first_pairs, first_reaches
from ninja_py.nj.search.reach import (
    Gate,
    find_least,
    guess_by_slack,
    note_least_slack,
    set_reaches,
    stage_leaves,
    widen,
)
from ninja_py.nj.search.upkeep import keep_up, tighten_bounds
from ninja_py.storage.array_heap import ENTRY
from ninja_py.storage.state_file import StateReader, StateWriter

# ε, as a share of the scale. It keeps identical sequences from being admitted pair
# by pair, and costs at most 3ε of exactness.
_EPSILON = 2e-8
_LARGEST_QUOTA = 1024
# Longer lists of neighbours would take too much memory.
_MOST_NEIGHBOURS = 16
# Up to so many times the scale, the rounding of a u is far below ε.
_MOST_U_FOR_NEIGHBOURS = 1e6
# Why `join_until` returned.
_DONE, _NEEDS_UPKEEP, _NEEDS_ROW = range(3)


class GatedSearch(Search):
    # Before the first join, and when the leaf is joined.
    reads_of_a_row = 2

    def __init__(self, live_rows: LiveRows, settings: SearchSettings) -> None:
        super().__init__(live_rows, settings)
        n = self.clusters.n
        self._pairs = AdmittedPairs(self.clusters, settings)
        self._first_quota = min(settings.admit or n, n)
        self._gate = Gate(
            reach=aligned_zeros(padded(n), np.float64),
            quotas=np.full(2 * n, self._first_quota, np.int64),
            smallest=np.zeros(max(self._first_quota, _LARGEST_QUOTA)),
            candidates=np.zeros(n, np.uint32),
            # The least slack, whose column it is, the δ of the last join, and a missing row.
            state=record(epsilon=0.0, slack=-np.inf, tightest=0, delta=0.0, rereads=0, wanted=0),
            survey=record(reach=0.0, score=0.0, best=0, candidates=0),
        )
        self._gate.reach[:] = -np.inf
        # How far beyond the last δ the rows that are wanted soon reached.
        self._horizon, self._guesses = np.inf, np.empty(n)
        self._guessed_t = self._guess_row_sums()
        self._pairs.rebuild(self._guessed_t)
        self._has_true_bins, self._leaves_admitted = False, 0

    def _guess_row_sums(self) -> Array:
        """Row sums from a sample of rows, which saves a whole pass over the matrix.

        Any reach is safe, and a good one needs only the differences between neighbours' sums.
        """
        clusters, n = self.clusters, self.clusters.n
        sample, sums = spread_rows(n, MOST_SAMPLE_ROWS), aligned_zeros(padded(n), np.float64)
        for first, last in spans(0, len(sample), LANES):
            for row in rows_of(self.live_rows.leaves, sample[first:last]):
                sums[:n] += row
                clusters.note_distance(float(row.max()))
        # The scale can only grow from here, and what holds for a smaller ε holds for a larger.
        self._gate.state["epsilon"] = _EPSILON * clusters.scale
        sums *= n / len(sample) * clusters.rule.uses_row_sums
        return sums

    def scan_leaves(self, first: int, rows: Array) -> None:
        smallest, u_factor = np.empty(self._first_quota), self.clusters.state["u_factor"]
        set_reaches(rows, first, self._guessed_t, u_factor, smallest, self._gate.reach)

    def add_leaves(self, first: int, rows: Array) -> None:
        if self.settings.admit is not None:
            self._admit_leaves(first, rows)

    def neighbours_wanted(self) -> NeighboursWanted | None:
        u_factor, quota = float(self.clusters.state["u_factor"]), self._first_quota
        is_precise = self._guessed_t.max() * u_factor < _MOST_U_FOR_NEIGHBOURS * self.clusters.scale
        if is_precise and quota <= min(_MOST_NEIGHBOURS, self.clusters.n - 2):
            return NeighboursWanted(quota, self._guessed_t, u_factor)
        return None

    def add_neighbours(self, neighbours: Array) -> None:
        n, original = self.clusters.n, self.live_rows.leaves.column_of
        u = np.empty(len(neighbours))
        u[original] = self._guessed_t[:n] * self.clusters.state["u_factor"]
        reaches = first_reaches(neighbours, original, u)
        self._gate.reach[:n] = reaches[original]
        for entries in first_pairs(neighbours, original, reaches, self._gate.state["epsilon"]):
            self._pairs.admit(entries)
        self._leaves_admitted = n

    def prepare(self) -> Generator[int, None, None]:
        """If all pairs are admitted, it is here: sorting them into their true bins just once."""
        if self._leaves_admitted == self.clusters.n:
            return
        self._pairs.rebuild(self.clusters.t)
        self._has_true_bins, threads = True, self.settings.threads
        blocks = sweep(self.live_rows.leaves, lambda *_: None, threads, self._leaves_admitted)
        with closing(blocks):
            for first, rows, _ in blocks:
                self._admit_leaves(first, rows)
                yield self._leaves_admitted

    def _admit_leaves(self, first: int, rows: Array) -> None:
        gate, staged, done = self._gate, self._pairs.arrays.staged, 0
        while done < len(rows):
            done, count = stage_leaves(rows, first, done, gate, staged)
            self._pairs.admit(staged[:count])
        self._leaves_admitted = first + len(rows)

    def start(self) -> None:
        self._gate.state["epsilon"] = _EPSILON * self.clusters.scale
        if not self._has_true_bins:
            self._pairs.rebuild(self.clusters.t)
        note_least_slack(self._gate, self.clusters.arrays)

    def join_some(self, most: int) -> None:
        gate, pairs, clusters, live_rows = self._gate, self._pairs, self.clusters, self.live_rows
        records = gate, pairs.arrays, clusters.arrays, clusters.rule, live_rows.cache
        stop = clusters.joins + most
        while (outcome := join_until(*records, stop)) != _DONE:
            if outcome == _NEEDS_UPKEEP:
                pairs.do_upkeep()
            else:
                live_rows.row(int(gate.state["wanted"]))

    def wanted_soon(self, count: int) -> Array:
        """A row is wanted when δ* reaches its best pair's δ, or twice its slack."""
        clusters, gate = self.clusters, self._gate
        guesses, last = self._guesses[: clusters.live], gate.state["delta"]
        guess_by_slack(gate, clusters.arrays, guesses)
        lower_to_best(self._pairs.arrays, clusters.arrays, guesses, last + 2 * self._horizon)
        soon = gate.candidates[: find_least(guesses, np.empty(count), gate.candidates)]
        soon = soon[np.argsort(guesses[soon])[:count]]
        farthest = guesses[soon[-1]] if len(soon) == count else np.inf
        self._horizon = min(abs(farthest - last), 4 * self._horizon) or np.inf
        return clusters.ids[soon].astype(np.int64)

    def save(self, state: StateWriter) -> None:
        state.add("reach", self._gate.reach[: self.clusters.live].copy())
        state.facts["leaves_admitted"] = self._leaves_admitted
        state.add("quotas", self._gate.quotas)
        for batch in self._pairs.entries():
            state.add("admitted", batch)

    def restore(self, state: StateReader) -> None:
        self._gate.reach[: self.clusters.live] = state["reach"]
        self._gate.quotas[:] = state["quotas"]
        self._leaves_admitted = state.facts["leaves_admitted"]
        for batch in state.parts("admitted"):
            self._pairs.admit(batch.astype(ENTRY))

    def counts(self) -> dict[str, int]:
        return {"rows_read_again": int(self._gate.state["rereads"]), **self._pairs.counts()}

    def close(self) -> None:
        self._pairs.close()


@kernel
def join_until(
    gate: Gate, pairs: PairArrays, clusters: ClusterArrays, rule: Rule, cache: RowCache, stop: int
) -> int:
    """Section 5 of the paper, with the gate between steps 4 and 5, until there are `stop` joins.

    Kernels do no I/O, so it returns early when a heap must spill, refill or be rebuilt, or a row is
    not in the cache. It is then called again, and goes on where it was.
    """
    best = pairs.state
    while push_staged(pairs):
        if best["are_bounds_due"]:
            tighten_bounds(pairs, clusters)
        if clusters.state["joins"] == stop:
            return _DONE
        # Steps 1 to 4: the best of the admitted pairs.
        if not find_best(pairs, clusters):
            if keep_up(pairs, clusters):
                continue
            break
        # The gate: could a pair outside be better? If so, one cluster is to admit more.
        is_best_of_all = gate.state["slack"] >= 0.5 * best["delta"] - gate.state["epsilon"]
        column = gate.state["tightest"]
        tightest = int64(clusters.ids[column])
        for cluster in (best["a"], best["b"]) if is_best_of_all else (tightest, tightest):
            if not make_current(cache, clusters, cluster):
                gate.state["wanted"] = cluster
                return _NEEDS_ROW
        if is_best_of_all:
            # Step 5: join the pair. The new cluster's pairs go to the heaps next.
            gate.state["delta"] = best["delta"]
            column = join_cached(cache, clusters, rule, best["a"], best["b"])
            _move_reaches(gate, clusters)
            note_join(pairs, clusters, column)
        else:
            gate.quotas[tightest] = min(2 * gate.quotas[tightest], len(gate.smallest))
            gate.state["rereads"] += 1
        row = cache.buffers[cache.places[clusters.ids[column]]]
        best["staged"], best["pushed"] = widen(gate, clusters, column, row, pairs.staged), 0
        best["admitted"] += best["staged"]
    return _NEEDS_UPKEEP


@inline
def _move_reaches(gate: Gate, clusters: ClusterArrays) -> None:
    """Follow the columns through the last join. The new cluster reaches nothing yet."""
    step = clusters.steps[clusters.state["joins"] - 1]
    gate.reach[step["x"]] = -np.inf
    gate.reach[step["y"]] = gate.reach[clusters.state["live"]]
