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
from typing import NamedTuple

import numpy as np

from ninja_py.arrays import Array, Record, lazy_zeros, record
from ninja_py.compiled.jit import inline, int64, kernel
from ninja_py.methods.clusters import Clusters
from ninja_py.methods.search.base import best_live_pair, better, delta_of
from ninja_py.storage.array_heap import ENTRY, ArrayHeaps, pop, push, put

_BINS = 30
_BIN_PAIRS = _BINS * (_BINS + 1) // 2
_CHAIN = 16
_HEAPS = _BIN_PAIRS + _CHAIN
_CEILINGS_OF = np.array(
    [*zip(*np.tril_indices(_BINS), strict=True), *((k, k) for k in range(_BINS, _BINS + _CHAIN))],
    np.uint8,
)
_POOL_LIMIT = 2048
_REBUILD_AT_SHARE = 0.5
_LIQUIDATE_AT_SHARE = 0.6
# Bounds are tightened once the pairs popped since have cost about as much as that does.
_CLUSTERS_PER_POP = 32
_MEMBER = np.dtype([("id", "i8"), ("u", "f8")], align=True)
# What a kernel needs of Python before it can go on.
_ROOM, _REFILL, _POOL_FULL, _POOL_LARGE, _UPKEEP = range(5)


class PairArrays(NamedTuple):
    """What kernels see of `AdmittedPairs`."""

    # Pairs that are admitted, but wait for room in their heaps.
    staged: Array
    pool: Array
    buffers: Array
    sizes: Array
    floors: Array
    heads: Array
    bin_of: Array
    # With the drift added: the largest u in each bin, then the largest rise of u among the
    # members of each chain heap since it was made. -inf marks a chain heap not to be opened.
    ceilings: Array
    chain_sizes: Array
    now: Record


class AdmittedPairs:
    """Kernels call `take_in_staged`, `find_best` and `note_join`, and if one fails, `serve`."""

    def __init__(self, clusters: Clusters, heap_bytes: int, scratch: Path) -> None:
        n = clusters.n
        self._clusters = clusters
        # A rebuild holds the buffers' contents twice.
        capacity = max(8, min(heap_bytes // (2 * _HEAPS * ENTRY.itemsize), n * n))
        self._heaps = heaps = ArrayHeaps(
            _HEAPS, capacity, scratch, partial(_live, clusters.columns)
        )
        self._pool = np.zeros(max(64, min(8 * capacity, 16 * _POOL_LIMIT)), ENTRY)
        self._least_pool_limit = min(_POOL_LIMIT, len(self._pool) // 4)
        self._bin_of = np.zeros(2 * n, np.uint8)
        self._ceilings = np.full(_BINS + _CHAIN, -np.inf)
        self._chain_sizes = np.zeros(_CHAIN, np.int64)
        self._now = record(
            need=_ROOM, heap=0, staged=0, pushed=0, is_upkeep_due=0,
            pooled=0, scanned=0, pool_limit=self._least_pool_limit, delta=np.inf, a=0, b=0,
            lowest_u=0.0, bins_per_u=0.0, rebuild_at=0, tighten_at=0,
            admitted=0, viewed=0, popped=0,
        )  # fmt: skip
        self.arrays = PairArrays(
            np.zeros(2 * n, ENTRY), self._pool, heaps.buffers, heaps.sizes, heaps.floors,
            heaps.heads, self._bin_of, self._ceilings, self._chain_sizes, self._now,
        )  # fmt: skip
        self._members = lazy_zeros((_CHAIN, n), _MEMBER)
        self._member_counts = np.zeros(_CHAIN, np.int64)
        self._member_marks = np.zeros(2 * n, np.int64)
        self._first_sizes = np.zeros(_CHAIN, np.int64)
        self._open_link = -1
        self._links_made = self._rebuilds = 0

    def admit(self, entries: Array, count: int) -> None:
        self._now["admitted"] += count
        self._insert(entries, count, -1)

    def serve(self) -> None:
        """Do what the last kernel stopped for."""
        clusters, now = self._clusters, self._now
        if now["need"] == _ROOM:
            self._heaps.make_room(int(now["heap"]))
        elif now["need"] == _REFILL:
            self._heaps.refill(int(now["heap"]))
        elif now["need"] == _POOL_FULL:
            self._flush_pool(-np.inf)
        elif now["need"] == _POOL_LARGE:
            # Pairs tied with the best would only come straight back.
            self._flush_pool(now["delta"] + 1e-6 * clusters.largest_distance)
        elif clusters.live <= now["rebuild_at"]:
            self.rebuild(clusters.t)
        else:
            self._tighten(clusters.t)

    def lower_to_best(self, guesses: Array, limit: float) -> None:
        """Lower each column's guess to its best pair's δ, of those in memory and under `limit`."""
        clusters = self._clusters
        _lower_to_best(
            self.arrays, guesses, limit, clusters.t, clusters.columns, clusters.scale,
            2 * clusters.drift,
        )  # fmt: skip

    def rebuild(self, t: Array) -> None:
        """Bin the clusters afresh by these row sums, and put every pair back in its bins' heap."""
        clusters, now = self._clusters, self._now
        u = t[: clusters.live] * clusters.scale
        now["lowest_u"], spread = u.min(), np.ptp(u)
        now["bins_per_u"] = _BINS / spread if spread > 1e-300 else 0.0
        bins = np.minimum((u - now["lowest_u"]) * now["bins_per_u"], _BINS - 1)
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
            done, full = _push_all(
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
            self._ceilings[_BINS + self._open_link] = -np.inf
            self._links_made += 1
        link = self._open_link
        moved, self._member_counts[link] = _key_by_delta(
            self._pool, now["pooled"], keep_below, clusters.t, clusters.columns, clusters.scale,
            self._members[link], self._member_counts.item(link), self._member_marks,
            self._links_made,
        )  # fmt: skip
        self._insert(self._pool, moved, _BIN_PAIRS + link)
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
        sizes[self._heaps.heads[_BIN_PAIRS:] == np.inf] = 0
        self._member_counts[sizes == 0] = 0
        cost = _exact_ceilings(
            self._ceilings, t, clusters.ids[: clusters.live], clusters.columns, clusters.scale,
            clusters.drift, self._bin_of, self._members, self._member_counts,
        )  # fmt: skip
        self._now["tighten_at"] = self._now["popped"] + cost // _CLUSTERS_PER_POP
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


@inline
def take_in_staged(pairs: PairArrays) -> bool:
    now = pairs.now
    now["pushed"], now["heap"] = _push_all(
        pairs.staged, now["pushed"], now["staged"], int64(-1), pairs.bin_of, pairs.buffers,
        pairs.sizes, pairs.heads,
    )  # fmt: skip
    now["need"] = _ROOM if now["pushed"] < now["staged"] else _UPKEEP
    return now["need"] == _UPKEEP and not now["is_upkeep_due"]


@inline
def note_join(pairs: PairArrays, new: int, u: float, drift: float, live: int) -> None:
    now = pairs.now
    home = int64(min(max((u - now["lowest_u"]) * now["bins_per_u"], 0.0), _BINS - 1.0))
    pairs.bin_of[new] = home
    pairs.ceilings[home] = max(pairs.ceilings[home], u - drift)
    now["delta"], now["a"], now["b"], now["scanned"] = np.inf, 0, 0, 0
    now["is_upkeep_due"] = live <= now["rebuild_at"] or now["popped"] >= now["tighten_at"]


@inline
def _largest_rise(ceilings: Array, heap: int) -> float:
    """How far below its key the δ of a pair in this heap may be, but for the drift.

    d-filter: δ >= d - (the largest u of one bin) - (that of the other)
    q-filter: δ >= δ_then - 2 * (the largest rise of u since then)
    """
    return ceilings[_CEILINGS_OF[heap, 0]] + ceilings[_CEILINGS_OF[heap, 1]]


@inline
def find_best(pairs: PairArrays, t: Array, columns: Array, scale: float, allowance: float) -> bool:
    """Steps 1 to 3 of the paper: put the least (δ, smaller id, larger id) in `pairs.now`.

    More pairs may be admitted between calls.
    """
    _, pool, buffers, sizes, floors, heads, _, ceilings, chain_sizes, now = pairs
    now["viewed"] += now["pooled"] - now["scanned"]
    pooled, best, a, b = best_live_pair(
        pool, now["scanned"], now["pooled"], t, columns, scale, now["delta"], now["a"], now["b"]
    )
    need = -1
    for heap in range(_HEAPS - 1, -1, -1):
        rise = _largest_rise(ceilings, heap) + allowance
        while heads[heap] <= best + rise and heads[heap] < np.inf and need < 0:
            buffer = buffers[heap]
            if sizes[heap] == 0 or buffer[0]["key"] > floors[heap]:
                need, now["heap"] = _REFILL, heap
                break
            if pooled == len(pool):
                need = _POOL_FULL
                break
            d, i, j = buffer[0]["d"], buffer[0]["i"], buffer[0]["j"]
            pop(buffer, sizes[heap])
            sizes[heap] -= 1
            heads[heap] = min(buffer[0]["key"], floors[heap]) if sizes[heap] else floors[heap]
            now["popped"] += 1
            if heap >= _BIN_PAIRS:
                chain_sizes[heap - _BIN_PAIRS] -= 1
            if columns[i] | columns[j] >= 0:
                put(pool, pooled, d, d, i, j)
                pooled += 1
                now["viewed"] += 1
                best, a, b = better(delta_of(d, columns[i], columns[j], t, scale), i, j, best, a, b)
    now["delta"], now["a"], now["b"] = best, a, b
    now["pooled"] = now["scanned"] = pooled
    now["need"] = _POOL_LARGE if need < 0 and pooled > now["pool_limit"] else need
    return now["need"] < 0


@kernel
def _lower_to_best(
    pairs: PairArrays, guesses: Array, limit: float, t: Array, columns: Array, scale: float,
    allowance: float,
) -> None:  # fmt: skip
    for heap in range(_HEAPS + 1):
        entries, count, most = pairs.pool, pairs.now["pooled"], np.inf
        if heap < _HEAPS:
            most = limit + _largest_rise(pairs.ceilings, heap) + allowance
            entries, count = pairs.buffers[heap], pairs.sizes[heap] * (pairs.heads[heap] <= most)
        for k in range(count):
            pair = entries[np.uint64(k)]
            if pair["key"] <= most and columns[pair["i"]] | columns[pair["j"]] >= 0:
                x, y = columns[pair["i"]], columns[pair["j"]]
                delta = delta_of(pair["d"], x, y, t, scale)
                guesses[x], guesses[y] = min(guesses[x], delta), min(guesses[y], delta)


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
