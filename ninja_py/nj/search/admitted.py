"""NINJA's search over the admitted pairs (Wheeler 2009, section 5).

Clusters are binned by u. A pair waits in the heap of its two bins, keyed by d, until the
d-filter lets it through to the pool, which is scanned at every join. An overfull pool moves to
a new heap of the candidate chain, keyed by δ, and the q-filter lets pairs back. Pairs of retired
clusters are dropped when met. The result is the least (δ, ids), wherever each pair was kept.

Both filters need to know how far any u in a group may have risen. Instead of a pass over all
clusters at every join, they add `clusters.drift` to bounds that are tightened now and then.
"""

from collections.abc import Iterator
from functools import partial
from pathlib import Path

import numpy as np

from ninja_py.arrays import Array, lazy_zeros, record
from ninja_py.nj.clusters import Clusters
from ninja_py.nj.search.filters import (
    BIN_PAIRS,
    BINS,
    CHAIN,
    HEAPS,
    POOL_FULL,
    POOL_LARGE,
    REFILL,
    ROOM,
    PairArrays,
    exact_ceilings,
    key_by_delta,
    lower_to_best,
    push_all,
)
from ninja_py.storage.array_heap import ENTRY, ArrayHeaps

_POOL_LIMIT = 2048
_REBUILD_AT_SHARE = 0.5
_LIQUIDATE_AT_SHARE = 0.6
# Bounds are tightened once the pairs popped since have cost about as much as that does.
_CLUSTERS_PER_POP = 32
_MEMBER = np.dtype([("id", "i8"), ("u", "f8")], align=True)


class AdmittedPairs:
    """Kernels call `take_in_staged`, `find_best` and `note_join`, and if one fails, `serve`."""

    def __init__(self, clusters: Clusters, heap_bytes: int, scratch: Path) -> None:
        n = clusters.n
        self._clusters = clusters
        # A rebuild holds the buffers' contents twice.
        capacity = max(8, min(heap_bytes // (2 * HEAPS * ENTRY.itemsize), n * n))
        self._heaps = heaps = ArrayHeaps(HEAPS, capacity, scratch, partial(_live, clusters.columns))
        self._pool = np.zeros(max(64, min(8 * capacity, 16 * _POOL_LIMIT)), ENTRY)
        self._least_pool_limit = min(_POOL_LIMIT, len(self._pool) // 4)
        self._bin_of = np.zeros(2 * n, np.uint8)
        self._ceilings = np.full(BINS + CHAIN, -np.inf)
        self._chain_sizes = np.zeros(CHAIN, np.int64)
        self._now = record(
            need=ROOM, heap=0, staged=0, pushed=0, is_upkeep_due=0,
            pooled=0, scanned=0, pool_limit=self._least_pool_limit, delta=np.inf, a=0, b=0,
            lowest_u=0.0, bins_per_u=0.0, rebuild_at=0, tighten_at=0,
            admitted=0, viewed=0, popped=0,
        )  # fmt: skip
        self.arrays = PairArrays(
            np.zeros(2 * n, ENTRY), self._pool, heaps.buffers, heaps.sizes, heaps.floors,
            heaps.heads, self._bin_of, self._ceilings, self._chain_sizes, self._now,
        )  # fmt: skip
        self._members = lazy_zeros((CHAIN, n), _MEMBER)
        self._member_counts = np.zeros(CHAIN, np.int64)
        self._member_marks = np.zeros(2 * n, np.int64)
        self._first_sizes = np.zeros(CHAIN, np.int64)
        self._open_link = -1
        self._links_made = self._rebuilds = 0

    def admit(self, entries: Array, count: int) -> None:
        self._now["admitted"] += count
        self._insert(entries, count, -1)

    def serve(self) -> None:
        """Do what the last kernel stopped for."""
        clusters, now = self._clusters, self._now
        if now["need"] == ROOM:
            self._heaps.make_room(int(now["heap"]))
        elif now["need"] == REFILL:
            self._heaps.refill(int(now["heap"]))
        elif now["need"] == POOL_FULL:
            self._flush_pool(-np.inf)
        elif now["need"] == POOL_LARGE:
            # Pairs tied with the best would only come straight back.
            self._flush_pool(now["delta"] + 1e-6 * clusters.largest_distance)
        elif clusters.live <= now["rebuild_at"]:
            self.rebuild(clusters.t)
        else:
            self._tighten(clusters.t)

    def lower_to_best(self, guesses: Array, limit: float) -> None:
        """Lower each column's guess to its best pair's δ, of those in memory and under `limit`."""
        clusters = self._clusters
        lower_to_best(
            self.arrays, guesses, limit, clusters.t, clusters.columns, clusters.scale,
            2 * clusters.drift,
        )  # fmt: skip

    def rebuild(self, t: Array) -> None:
        """Bin the clusters afresh by these row sums, and put every pair back in its bins' heap."""
        clusters, now = self._clusters, self._now
        u = t[: clusters.live] * clusters.scale
        now["lowest_u"], spread = u.min(), np.ptp(u)
        now["bins_per_u"] = BINS / spread if spread > 1e-300 else 0.0
        bins = np.minimum((u - now["lowest_u"]) * now["bins_per_u"], BINS - 1)
        self._bin_of[clusters.ids[: clusters.live]] = bins
        batches = self._heaps.drain()
        self._insert(self._pool, now["pooled"], -1)
        for batch in batches:
            self._insert(batch, len(batch), -1)
        now["pooled"] = now["scanned"] = 0
        self._chain_sizes[:] = self._first_sizes[:] = 0
        now["rebuild_at"] = int(clusters.live * _REBUILD_AT_SHARE)
        self._rebuilds += 1
        self._tighten(t)

    def entries(self) -> Iterator[Array]:
        """Every admitted pair that is still live."""
        yield _live(self._clusters.columns, self._pool[: self._now["pooled"]])
        yield from self._heaps.entries()

    def counts(self) -> dict[str, int]:
        return {
            "pairs_admitted": int(self._now["admitted"]),
            "pairs_viewed": int(self._now["viewed"]),
            "heap_spills": self._heaps.spills,
            "heap_merges": self._heaps.merges,
            "heap_levels": self._heaps.deepest_level + bool(self._heaps.spills),
            "candidate_heaps": self._links_made,
            "rebuilds": self._rebuilds,
        }

    def close(self) -> None:
        self._heaps.close()

    def _insert(self, entries: Array, count: int, heap: int) -> None:
        """Push `entries[:count]` on one chain heap, or with -1 on their bins' heaps."""
        heaps, done = self._heaps, 0
        while True:
            done, full = push_all(
                entries, done, count, heap, self._bin_of, heaps.buffers, heaps.sizes, heaps.heads
            )
            if done == count:
                return
            heaps.make_room(full)

    def _flush_pool(self, keep_below: float) -> None:
        """Move the pool to the chain heap of this join, which stays shut until the next."""
        clusters, now = self._clusters, self._now
        if self._open_link < 0:
            now["tighten_at"] = 0
            self._open_link = int(self._chain_sizes.argmin())
            self._member_counts[self._open_link] = 0
            self._ceilings[BINS + self._open_link] = -np.inf
            self._links_made += 1
        link = self._open_link
        moved, self._member_counts[link] = key_by_delta(
            self._pool, now["pooled"], keep_below, clusters.t, clusters.columns, clusters.scale,
            self._members[link], self._member_counts.item(link), self._member_marks,
            self._links_made,
        )  # fmt: skip
        self._insert(self._pool, moved, BIN_PAIRS + link)
        self._chain_sizes[link] += moved
        self._first_sizes[link] = self._chain_sizes[link]
        now["scanned"] = now["pooled"] = kept = now["pooled"] - moved
        self._pool[:kept] = self._pool[moved : moved + kept]
        now["pool_limit"] = max(self._least_pool_limit, 2 * kept)

    def _tighten(self, t: Array) -> None:
        """Make the ceilings exact, and mark the chain heaps to be emptied into the pool."""
        clusters, sizes = self._clusters, self._chain_sizes
        self._open_link, self._now["is_upkeep_due"] = -1, False
        # Dead pairs can leave a heap uncounted, when it spills.
        sizes[self._heaps.heads[BIN_PAIRS:] == np.inf] = 0
        self._member_counts[sizes == 0] = 0
        cost = exact_ceilings(
            self._ceilings, t, clusters.ids[: clusters.live], clusters.columns, clusters.scale,
            clusters.drift, self._bin_of, self._members, self._member_counts,
        )  # fmt: skip
        self._now["tighten_at"] = self._now["popped"] + cost // _CLUSTERS_PER_POP
        liquidate = sizes < _LIQUIDATE_AT_SHARE * self._first_sizes
        if np.count_nonzero(sizes[~liquidate]) >= CHAIN - 1:
            # Merging heaps of like size keeps the moves of any one pair logarithmic.
            order = np.argsort(sizes)
            ascending = sizes[order]
            outgrown = ascending[3:] > 2 * np.cumsum(ascending)[2:-1]
            liquidate[order[: 3 + np.append(outgrown, True).argmax()]] = True
        self._ceilings[BINS:][liquidate & (sizes > 0)] = np.inf


def _live(columns: Array, entries: Array) -> Array:
    return entries.compress((columns[entries["i"]] | columns[entries["j"]]) >= 0)
