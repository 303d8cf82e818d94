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

from ninja_py.arrays import Array, lazy_zeros
from ninja_py.compiled.jit import int64, kernel
from ninja_py.methods.clusters import Clusters
from ninja_py.methods.search.base import MARGIN, better, delta_of
from ninja_py.storage.array_heap import ENTRY, ArrayHeaps, pop, push, put

_BINS = 30
_BIN_PAIRS = _BINS * (_BINS + 1) // 2
_CHAIN = 16
_HEAPS = _BIN_PAIRS + _CHAIN
_POOL_LIMIT = 2048
_REBUILD_AT_SHARE = 0.5
_LIQUIDATE_AT_SHARE = 0.6
# Bounds are tightened once the pairs popped since have cost about as much as that does.
_CLUSTERS_PER_POP = 32
_MEMBER = np.dtype([("id", "i8"), ("u", "f8")], align=True)
_DONE, _POOL_FULL = -1, -2


class AdmittedPairs:
    def __init__(self, clusters: Clusters, heap_bytes: int, scratch: Path) -> None:
        n = clusters.n
        self._clusters = clusters
        # A rebuild holds the buffers' contents twice.
        capacity = max(8, min(heap_bytes // (2 * _HEAPS * ENTRY.itemsize), n * n))
        self._heaps = ArrayHeaps(_HEAPS, capacity, scratch, partial(_live, clusters.columns))
        self._pool = np.zeros(max(64, min(8 * capacity, 16 * _POOL_LIMIT)), ENTRY)
        self._least_pool_limit = self._pool_limit = min(_POOL_LIMIT, len(self._pool) // 4)
        self._pooled = 0
        self._bin_of = np.zeros(2 * n, np.uint8)
        self._lowest_u, self._bins_per_u = 0.0, 0.0
        # With the drift added: the largest u in each bin, then the largest rise of u among the
        # members of each chain heap since it was made. -inf marks a chain heap not to be opened.
        self._ceilings = np.full(_BINS + _CHAIN, -np.inf)
        self._members = lazy_zeros((_CHAIN, n), _MEMBER)
        self._member_counts = np.zeros(_CHAIN, np.int64)
        self._member_marks = np.zeros(2 * n, np.int64)
        self._chain_sizes = np.zeros(_CHAIN, np.int64)
        self._first_sizes = np.zeros(_CHAIN, np.int64)
        self._open_link = -1
        self._rebuild_at = self._tighten_at = 0
        self._best, self._scanned = (np.inf, 0, 0), 0
        self._admitted = self._viewed = self._popped = self._links_made = self._rebuilds = 0

    def admit(self, entries: Array, count: int) -> None:
        self._admitted += count
        self._insert(entries, count, -1)

    def best(self) -> tuple[float, int, int]:
        """The least (δ, smaller id, larger id). More may be admitted between calls."""
        clusters, heaps = self._clusters, self._heaps
        while True:
            need, self._pooled, viewed, popped, delta, a, b = _search(
                self._pool, self._scanned, self._pooled, heaps.buffers, heaps.sizes, heaps.floors,
                heaps.heads, self._ceilings, self._chain_sizes, clusters.t, clusters.columns,
                clusters.scale, 2 * clusters.drift + MARGIN * clusters.largest_distance,
                *self._best,
            )  # fmt: skip
            self._best, self._scanned = (delta, a, b), self._pooled
            self._viewed += viewed
            self._popped += popped
            if need == _DONE:
                break
            if need == _POOL_FULL:
                self._flush_pool(-np.inf)
            else:
                heaps.refill(need)
        if self._pooled > self._pool_limit:
            # Pairs tied with the best would only come straight back.
            self._flush_pool(delta + 1e-6 * clusters.largest_distance)
        return self._best

    def joined(self, column: int) -> None:
        """A join was made, and the new cluster is in `column`."""
        clusters = self._clusters
        self._best, self._scanned = (np.inf, 0, 0), 0
        if clusters.live <= self._rebuild_at:
            self.rebuild(clusters.t)
            return
        u = clusters.t.item(column) * clusters.scale
        home = int(min(max((u - self._lowest_u) * self._bins_per_u, 0), _BINS - 1))
        self._bin_of[clusters.n + clusters.joins - 1] = home
        if u - clusters.drift > self._ceilings.item(home):
            self._ceilings[home] = u - clusters.drift
        if self._open_link >= 0 or self._popped >= self._tighten_at:
            self._tighten(clusters.t)

    def rebuild(self, t: Array) -> None:
        """Bin the clusters afresh by these row sums, and put every pair back in its bins' heap."""
        clusters = self._clusters
        u = t[: clusters.live] * clusters.scale
        self._lowest_u, spread = float(u.min()), float(np.ptp(u))
        self._bins_per_u = _BINS / spread if spread > 1e-300 else 0.0
        bins = np.minimum((u - self._lowest_u) * self._bins_per_u, _BINS - 1)
        self._bin_of[clusters.ids[: clusters.live]] = bins
        batches = self._heaps.drain()
        self._insert(self._pool, self._pooled, -1)
        for batch in batches:
            self._insert(batch, len(batch), -1)
        self._pooled = self._scanned = 0
        self._chain_sizes[:] = self._first_sizes[:] = 0
        self._rebuild_at = int(clusters.live * _REBUILD_AT_SHARE)
        self._rebuilds += 1
        self._tighten(t)

    def entries(self) -> Iterator[Array]:
        """Every admitted pair that is still live."""
        yield _live(self._clusters.columns, self._pool[: self._pooled])
        yield from self._heaps.entries()

    def counts(self) -> dict[str, int]:
        return {
            "pairs_admitted": self._admitted,
            "pairs_viewed": self._viewed,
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
            done, full = _push_all(
                entries, done, count, heap, self._bin_of, heaps.buffers, heaps.sizes, heaps.heads
            )
            if done == count:
                return
            heaps.make_room(full)

    def _flush_pool(self, keep_below: float) -> None:
        """Move the pool to the chain heap of this join, which stays shut until the next."""
        clusters = self._clusters
        if self._open_link < 0:
            self._open_link = int(self._chain_sizes.argmin())
            self._member_counts[self._open_link] = 0
            self._ceilings[_BINS + self._open_link] = -np.inf
            self._links_made += 1
        link = self._open_link
        moved, self._member_counts[link] = _key_by_delta(
            self._pool, self._pooled, keep_below, clusters.t, clusters.columns, clusters.scale,
            self._members[link], self._member_counts.item(link), self._member_marks,
            self._links_made,
        )  # fmt: skip
        self._insert(self._pool, moved, _BIN_PAIRS + link)
        self._chain_sizes[link] += moved
        self._first_sizes[link] = self._chain_sizes[link]
        self._scanned = self._pooled = self._pooled - moved
        self._pool[: self._pooled] = self._pool[moved : moved + self._pooled]
        self._pool_limit = max(self._least_pool_limit, 2 * self._pooled)

    def _tighten(self, t: Array) -> None:
        """Make the ceilings exact, and mark the chain heaps to be emptied into the pool."""
        clusters, sizes = self._clusters, self._chain_sizes
        self._open_link = -1
        # Dead pairs can leave a heap uncounted, when it spills.
        sizes[self._heaps.heads[_BIN_PAIRS:] == np.inf] = 0
        self._member_counts[sizes == 0] = 0
        cost = _exact_ceilings(
            self._ceilings, t, clusters.ids[: clusters.live], clusters.columns, clusters.scale,
            clusters.drift, self._bin_of, self._members, self._member_counts,
        )  # fmt: skip
        self._tighten_at = self._popped + cost // _CLUSTERS_PER_POP
        liquidate = sizes < _LIQUIDATE_AT_SHARE * self._first_sizes
        if np.count_nonzero(sizes[~liquidate]) >= _CHAIN - 1:
            # Merging heaps of like size keeps the moves of any one pair logarithmic.
            order = np.argsort(sizes)
            ascending = sizes[order]
            outgrown = ascending[3:] > 2 * np.cumsum(ascending)[2:-1]
            liquidate[order[: 3 + np.append(outgrown, True).argmax()]] = True
        self._ceilings[_BINS:][liquidate & (sizes > 0)] = np.inf


def _live(columns: Array, entries: Array) -> Array:
    return entries.compress((columns[entries["i"]] | columns[entries["j"]]) >= 0)


@kernel
def _push_all(
    entries: Array, done: int, count: int, chain_heap: int, bin_of: Array, buffers: Array,
    sizes: Array, heads: Array,
) -> tuple[int, int]:  # fmt: skip
    """Push until a buffer is full; return how many are done, and that buffer."""
    for k in range(done, count):
        entry = entries[k]
        heap, key = chain_heap, entry["key"]
        if heap < 0:
            one, other = int64(bin_of[entry["i"]]), int64(bin_of[entry["j"]])
            x, y = max(one, other), min(one, other)
            heap, key = x * (x + 1) // 2 + y, entry["d"]
        if sizes[heap] == buffers.shape[1]:
            return k, heap
        push(buffers[heap], sizes[heap], key, entry["d"], entry["i"], entry["j"])
        sizes[heap] += 1
        heads[heap] = min(heads[heap], key)
    return count, -1


@kernel
def _search(
    pool: Array, scanned: int, pooled: int, buffers: Array, sizes: Array, floors: Array,
    heads: Array, ceilings: Array, chain_sizes: Array, t: Array, columns: Array, scale: float,
    allowance: float, best: float, a: int, b: int,
) -> tuple[int, int, int, int, float, int, int]:  # fmt: skip
    """Steps 1 to 3 of the paper. Stops early for a full pool, or a heap to be refilled.

    Returns that need, the pool's size, the pairs viewed and popped, and the best so far.
    """
    viewed, popped = pooled - scanned, 0
    at = scanned
    while at < pooled:
        entry = pool[np.uint64(at)]
        x, y = columns[entry["i"]], columns[entry["j"]]
        if x | y < 0:
            pooled -= 1
            pool[at] = pool[pooled]
        else:
            delta = delta_of(entry["d"], x, y, t, scale)
            best, a, b = better(delta, entry["i"], entry["j"], best, a, b)
            at += 1

    high, low = _BINS - 1, _BINS - 1
    for heap in range(_HEAPS - 1, -1, -1):
        if heap >= _BIN_PAIRS:
            # q-filter: δ >= δ_then - 2 * (the largest rise of u since then)
            rise = 2 * ceilings[_BINS + heap - _BIN_PAIRS] + allowance
        else:
            # d-filter: δ >= d - (the largest u of one bin) - (that of the other)
            rise = ceilings[high] + ceilings[low] + allowance
            high, low = (high, low - 1) if low else (high - 1, high - 1)
        while heads[heap] < np.inf and heads[heap] <= best + rise:
            buffer = buffers[heap]
            if sizes[heap] == 0 or buffer[0]["key"] > floors[heap]:
                return heap, pooled, viewed, popped, best, a, b
            if pooled == len(pool):
                return _POOL_FULL, pooled, viewed, popped, best, a, b
            d, i, j = buffer[0]["d"], buffer[0]["i"], buffer[0]["j"]
            pop(buffer, sizes[heap])
            sizes[heap] -= 1
            heads[heap] = min(buffer[0]["key"], floors[heap]) if sizes[heap] else floors[heap]
            popped += 1
            if heap >= _BIN_PAIRS:
                chain_sizes[heap - _BIN_PAIRS] -= 1
            if columns[i] | columns[j] >= 0:
                put(pool, pooled, d, d, i, j)
                pooled += 1
                viewed += 1
                best, a, b = better(delta_of(d, columns[i], columns[j], t, scale), i, j, best, a, b)
    return _DONE, pooled, viewed, popped, best, a, b


@kernel
def _key_by_delta(
    pool: Array, pooled: int, keep_below: float, t: Array, columns: Array, scale: float,
    members: Array, count: int, marks: Array, mark: int,
) -> tuple[int, int]:  # fmt: skip
    """Bring the pairs that leave the pool to its front, keyed by δ, and note their clusters' u."""
    moved = 0
    for k in range(pooled):
        d, i, j = pool[k]["d"], pool[k]["i"], pool[k]["j"]
        delta = delta_of(d, columns[i], columns[j], t, scale)
        if delta > keep_below:
            pool[k] = pool[moved]
            # The key is a float32, and must not round up.
            put(pool, moved, delta - abs(delta) * 6e-8 - 1.5e-45, d, i, j)
            moved += 1
            for cluster in (i, j):
                if marks[cluster] != mark:
                    marks[cluster] = mark
                    members[count]["id"], members[count]["u"] = cluster, t[columns[cluster]] * scale
                    count += 1
    return moved, count


@kernel
def _exact_ceilings(
    ceilings: Array, t: Array, ids: Array, columns: Array, scale: float, drift: float,
    bin_of: Array, members: Array, member_counts: Array,
) -> int:  # fmt: skip
    """Recompute every ceiling and forget retired members; return how many clusters that took."""
    for k in range(len(ceilings)):
        ceilings[k] = -np.inf
    for column in range(len(ids)):
        home, u = bin_of[ids[column]], t[column] * scale - drift
        if u > ceilings[home]:
            ceilings[home] = u
    cost = len(ids)
    for link in range(_CHAIN):
        listed, kept, rise = members[link], 0, -np.inf
        for k in range(member_counts[link]):
            column = columns[listed[k]["id"]]
            if column >= 0:
                rise = max(rise, t[column] * scale - listed[k]["u"])
                listed[kept] = listed[k]
                kept += 1
        # A heap with no live member holds only dead pairs: let them all out.
        ceilings[_BINS + link] = rise - drift if kept else np.inf
        member_counts[link] = kept
        cost += kept
    return cost
