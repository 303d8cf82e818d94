"""The kernels of `admitted`: into the heaps, and through the d-filter and the q-filter."""

from typing import NamedTuple

import numpy as np

from ninja_py.arrays import Array, Record
from ninja_py.compiled.jit import inline, int64, kernel
from ninja_py.nj.search.base import best_live_pair, better, delta_of
from ninja_py.storage.array_heap import pop, push, put

BINS = 30
BIN_PAIRS = BINS * (BINS + 1) // 2
CHAIN = 16
HEAPS = BIN_PAIRS + CHAIN
_CEILINGS_OF = np.array(
    [*zip(*np.tril_indices(BINS), strict=True), *((k, k) for k in range(BINS, BINS + CHAIN))],
    np.uint8,
)

# What a kernel needs of Python before it can go on.
ROOM, REFILL, POOL_FULL, POOL_LARGE, UPKEEP = range(5)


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


@kernel
def push_all(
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
    now["pushed"], now["heap"] = push_all(
        pairs.staged, now["pushed"], now["staged"], int64(-1), pairs.bin_of, pairs.buffers,
        pairs.sizes, pairs.heads,
    )  # fmt: skip
    now["need"] = ROOM if now["pushed"] < now["staged"] else UPKEEP
    return now["need"] == UPKEEP and not now["is_upkeep_due"]


@inline
def note_join(pairs: PairArrays, new: int, u: float, drift: float, live: int) -> None:
    now = pairs.now
    home = int64(min(max((u - now["lowest_u"]) * now["bins_per_u"], 0.0), BINS - 1.0))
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
    for heap in range(HEAPS - 1, -1, -1):
        rise = _largest_rise(ceilings, heap) + allowance
        while heads[heap] <= best + rise and heads[heap] < np.inf and need < 0:
            buffer = buffers[heap]
            if sizes[heap] == 0 or buffer[0]["key"] > floors[heap]:
                need, now["heap"] = REFILL, heap
                break
            if pooled == len(pool):
                need = POOL_FULL
                break
            d, i, j = buffer[0]["d"], buffer[0]["i"], buffer[0]["j"]
            pop(buffer, sizes[heap])
            sizes[heap] -= 1
            heads[heap] = min(buffer[0]["key"], floors[heap]) if sizes[heap] else floors[heap]
            now["popped"] += 1
            if heap >= BIN_PAIRS:
                chain_sizes[heap - BIN_PAIRS] -= 1
            if columns[i] | columns[j] >= 0:
                put(pool, pooled, d, d, i, j)
                pooled += 1
                now["viewed"] += 1
                best, a, b = better(delta_of(d, columns[i], columns[j], t, scale), i, j, best, a, b)
    now["delta"], now["a"], now["b"] = best, a, b
    now["pooled"] = now["scanned"] = pooled
    now["need"] = POOL_LARGE if need < 0 and pooled > now["pool_limit"] else need
    return now["need"] < 0


@kernel
def lower_to_best(
    pairs: PairArrays, guesses: Array, limit: float, t: Array, columns: Array, scale: float,
    allowance: float,
) -> None:  # fmt: skip
    for heap in range(HEAPS + 1):
        entries, count, most = pairs.pool, pairs.now["pooled"], np.inf
        if heap < HEAPS:
            most = limit + _largest_rise(pairs.ceilings, heap) + allowance
            entries, count = pairs.buffers[heap], pairs.sizes[heap] * (pairs.heads[heap] <= most)
        for k in range(count):
            pair = entries[np.uint64(k)]
            if pair["key"] <= most and columns[pair["i"]] | columns[pair["j"]] >= 0:
                x, y = columns[pair["i"]], columns[pair["j"]]
                delta = delta_of(pair["d"], x, y, t, scale)
                guesses[x], guesses[y] = min(guesses[x], delta), min(guesses[y], delta)


@kernel
def key_by_delta(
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
def exact_ceilings(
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
    for link in range(CHAIN):
        listed, kept, rise = members[link], 0, -np.inf
        for k in range(member_counts[link]):
            column = columns[listed[k]["id"]]
            if column >= 0:
                rise = max(rise, t[column] * scale - listed[k]["u"])
                listed[kept] = listed[k]
                kept += 1
        # A heap with no live member holds only dead pairs: let them all out.
        ceilings[BINS + link] = rise - drift if kept else np.inf
        member_counts[link] = kept
        cost += kept
    return cost
