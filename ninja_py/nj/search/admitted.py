"""NINJA's search over the admitted pairs (Wheeler 2009, section 5).

Clusters are binned by u. A pair waits in the heap of its two bins, keyed by d, until the
d-filter lets it through to the pool, which is scanned at every join. An overfull pool moves to
a new heap of the candidate chain, keyed by δ, and the q-filter lets pairs back. Pairs of retired
clusters are dropped when met. The result is the least (δ, ids), wherever each pair was kept.

Both filters need to know how far any u in a group may have risen. Instead of a pass over all
clusters at every join, they add the drift to bounds that are tightened at intervals.
"""

from collections.abc import Iterator
from functools import partial
from pathlib import Path

import numpy as np

from ninja_py.arrays import Array, lazy_zeros, record
from ninja_py.compiled.jit import kernel
from ninja_py.nj.clusters import Clusters
from ninja_py.nj.search.filters import (
    BIN_PAIRS,
    BINS,
    BY_BINS,
    CHAIN,
    HEAPS,
    MEMBER,
    NOTHING,
    POOL_FULL,
    POOL_LARGE,
    REFILL,
    ROOM,
    Members,
    PairArrays,
    key_by_delta,
    push_all,
    tighten_bounds,
)
from ninja_py.storage.array_heap import ENTRY, ArrayHeaps

_POOL_LIMIT = 2048
_REBUILD_AT_SHARE = 0.5
_LIQUIDATE_AT_SHARE = 0.6
# Bounds are tightened once the pairs popped since have cost about as much as that does.
_CLUSTERS_PER_POP = 32


class AdmittedPairs:
    """Kernels call `push_staged`, `find_best` and `note_join`, and if one fails, `do_upkeep`."""

    def __init__(self, clusters: Clusters, heap_bytes: int, scratch: Path) -> None:
        n = clusters.n
        self._clusters = clusters
        # A rebuild holds the buffers' contents twice.
        capacity = max(8, min(heap_bytes // (2 * HEAPS * ENTRY.itemsize), n * n))
        self._heaps = heaps = ArrayHeaps(HEAPS, capacity, scratch, partial(_live, clusters.columns))
        self._pool = np.zeros(max(64, min(8 * capacity, 16 * _POOL_LIMIT)), ENTRY)
        self._least_pool_limit = min(_POOL_LIMIT, len(self._pool) // 4)
        self._bin_of = np.zeros(2 * n, np.uint8)
        self._u_bounds = np.full(BINS + CHAIN, -np.inf)
        self._chain_sizes = np.zeros(CHAIN, np.int64)
        self._state = record(
            need=NOTHING, heap=0, staged=0, pushed=0, are_bounds_due=0,
            pooled=0, scanned=0, pool_limit=self._least_pool_limit, delta=np.inf, a=0, b=0,
            lowest_u=0.0, bins_per_u=0.0, rebuild_at=0, tighten_at=0,
            admitted=0, viewed=0, popped=0, links_made=0,
        )  # fmt: skip
        self.arrays = PairArrays(
            np.zeros(2 * n, ENTRY), self._pool, heaps.buffers, heaps.sizes, heaps.floors,
            heaps.heads, self._bin_of, self._u_bounds, self._chain_sizes, self._state,
        )  # fmt: skip
        self._members = Members(
            lazy_zeros((CHAIN, n), MEMBER), np.zeros(CHAIN, np.int64), np.zeros(2 * n, np.int64)
        )
        self._first_sizes = np.zeros(CHAIN, np.int64)
        self._open_link = -1
        self._rebuilds = 0

    def admit(self, entries: Array) -> None:
        self._state["admitted"] += len(entries)
        self._insert(entries, BY_BINS)

    def do_upkeep(self) -> None:
        """Do what the last kernel stopped for."""
        clusters, state = self._clusters, self._state
        if state["need"] == ROOM:
            self._heaps.make_room(int(state["heap"]))
        elif state["need"] == REFILL:
            self._heaps.refill(int(state["heap"]))
        elif state["need"] == POOL_FULL:
            self._flush_pool(-np.inf)
        elif state["need"] == POOL_LARGE:
            # Pairs tied with the best would only come straight back.
            self._flush_pool(state["delta"] + 1e-6 * clusters.scale)
        elif clusters.live <= state["rebuild_at"]:
            self.rebuild(clusters.t)
        else:
            self._tighten()

    def rebuild(self, t: Array) -> None:
        """Bin the clusters afresh by these row sums, and put every pair back in its bins' heap."""
        clusters, state = self._clusters, self._state
        u = t[: clusters.live] * clusters.state["u_factor"]
        state["lowest_u"], spread = u.min(), np.ptp(u)
        state["bins_per_u"] = BINS / spread if spread > 1e-300 else 0.0
        bins = np.minimum((u - state["lowest_u"]) * state["bins_per_u"], BINS - 1)
        self._bin_of[clusters.ids[: clusters.live]] = bins
        batches = self._heaps.drain()
        self._insert(self._pool[: state["pooled"]], BY_BINS)
        for batch in batches:
            self._insert(batch, BY_BINS)
        state["pooled"] = state["scanned"] = 0
        self._chain_sizes[:] = self._first_sizes[:] = 0
        state["rebuild_at"] = int(clusters.live * _REBUILD_AT_SHARE)
        self._rebuilds += 1
        self._tighten()

    def entries(self) -> Iterator[Array]:
        """Every admitted pair that is still live."""
        yield _live(self._clusters.columns, self._pool[: self._state["pooled"]])
        yield from self._heaps.entries()

    def counts(self) -> dict[str, int]:
        runs, written = self._heaps.runs_written, self._heaps.bytes_written
        return {
            "pairs_admitted": int(self._state["admitted"]),
            "pairs_viewed": int(self._state["viewed"]),
            "heap_spills": self._heaps.spills,
            "heap_merges": self._heaps.merges,
            "heap_levels": int(self._heaps.levels.max()),
            "bin_pair_heap_runs": int(runs[:BIN_PAIRS].sum()),
            "bin_pair_heap_bytes": int(written[:BIN_PAIRS].sum()),
            "bin_pair_heap_levels": int(self._heaps.levels[:BIN_PAIRS].max()),
            "candidate_heaps": int(self._state["links_made"]),
            "candidate_heap_runs": int(runs[BIN_PAIRS:].sum()),
            "candidate_heap_bytes": int(written[BIN_PAIRS:].sum()),
            "candidate_heap_levels": int(self._heaps.levels[BIN_PAIRS:].max()),
            "rebuilds": self._rebuilds,
        }

    def close(self) -> None:
        self._heaps.close()

    def _insert(self, entries: Array, target: int) -> None:
        done, full = push_all(self.arrays, entries, 0, target)
        while done < len(entries):
            self._heaps.make_room(full)
            done, full = push_all(self.arrays, entries, done, target)

    def _flush_pool(self, keep_below: float) -> None:
        """Step 4: move the pool to this join's candidate heap, which stays shut until the next."""
        clusters, state = self._clusters, self._state
        if self._open_link < 0:
            state["tighten_at"] = 0
            self._open_link = int(self._chain_sizes.argmin())
            self._members.counts[self._open_link] = 0
            self._u_bounds[BINS + self._open_link] = -np.inf
            state["links_made"] += 1
        link = self._open_link
        moved = key_by_delta(self.arrays, clusters.arrays, self._members, link, keep_below)
        self._insert(self._pool[:moved], BIN_PAIRS + link)
        self._chain_sizes[link] += moved
        self._first_sizes[link] = self._chain_sizes[link]
        state["scanned"] = state["pooled"] = kept = state["pooled"] - moved
        self._pool[:kept] = self._pool[moved : moved + kept]
        state["pool_limit"] = max(self._least_pool_limit, 2 * kept)

    def _tighten(self) -> None:
        """Make the bounds exact, and mark the candidate heaps to be emptied into the pool."""
        clusters, sizes = self._clusters, self._chain_sizes
        self._open_link, self._state["are_bounds_due"] = -1, False
        # Dead pairs can leave a heap uncounted, when it spills.
        sizes[self._heaps.heads[BIN_PAIRS:] == np.inf] = 0
        self._members.counts[sizes == 0] = 0
        cost = tighten_bounds(self.arrays, clusters.arrays, self._members)
        self._state["tighten_at"] = self._state["popped"] + cost // _CLUSTERS_PER_POP
        liquidate = sizes < _LIQUIDATE_AT_SHARE * self._first_sizes
        if np.count_nonzero(sizes[~liquidate]) >= CHAIN - 1:
            # Merging heaps of like size keeps the moves of any one pair logarithmic.
            order = np.argsort(sizes)
            ascending = sizes[order]
            outgrown = ascending[3:] > 2 * np.cumsum(ascending)[2:-1]
            liquidate[order[: 3 + np.append(outgrown, True).argmax()]] = True
        self._u_bounds[BINS:][liquidate & (sizes > 0)] = np.inf


def _live(columns: Array, entries: Array) -> Array:
    kept = np.empty(len(entries), ENTRY)
    return kept[: _copy_live(columns, entries, kept)]


@kernel
def _copy_live(columns: Array, entries: Array, kept: Array) -> int:
    count = 0
    for entry in entries:
        kept[count] = entry
        count += (columns[entry["i"]] | columns[entry["j"]]) >= 0
    return count
