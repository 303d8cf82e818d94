"""The kernels of `admitted`: into the heaps, and through the d-filter and the q-filter."""

from typing import NamedTuple

import numpy as np

from ninja_py.arrays import Array, Record
from ninja_py.compiled.jit import inline, int64, kernel
from ninja_py.compiled.simd import trailing_zeros
from ninja_py.nj.clusters import ClusterArrays
from ninja_py.nj.search.base import best_live_pair, better, delta_of
from ninja_py.storage.array_heap import pop, push, put

BINS = 30
BIN_PAIRS = BINS * (BINS + 1) // 2
CHAIN = 16
HEAPS = BIN_PAIRS + CHAIN
# The two `u_bounds` that bound each heap's pairs.
_BOUNDS_OF_HEAP = np.array(
    [*zip(*np.tril_indices(BINS), strict=True), *((k, k) for k in range(BINS, BINS + CHAIN))],
    np.uint8,
)

# A cluster of a candidate heap, and its u when that heap was made.
MEMBER = np.dtype([("id", "i8"), ("u", "f8")], align=True)
# A candidate heap: its pairs now and when it was made, and the length of its list of members.
LINK = np.dtype([("size", "i8"), ("first_size", "i8"), ("members", "i8")], align=True)

# What the search stops for. The last three need Python; see `AdmittedPairs.do_upkeep`.
NOTHING, NEW_BOUNDS, POOL_FULL, POOL_LARGE, ROOM, REFILL, REBUILD = range(7)
NO_LINK = -1


class PairArrays(NamedTuple):
    """What kernels see of `AdmittedPairs`."""

    # Pairs that are admitted, but wait for room in their heaps.
    staged: Array
    pool: Array
    # Those of the `ArrayHeaps`: first the bin-pair heaps, then the candidate heaps.
    buffers: Array
    sizes: Array
    floors: Array
    heads: Array
    bin_of: Array
    # With the drift added: the largest u in each bin, then the largest rise of u among the
    # members of each candidate heap since it was made. -inf marks one that is not to be opened.
    u_bounds: Array
    chain: Array
    # The clusters that have a pair in each candidate heap; and by cluster, the serial number of
    # the last heap that listed it.
    members: Array
    marks: Array
    state: Record


@kernel
def push_all(pairs: PairArrays, entries: Array, done: int) -> tuple[int, int]:
    """Push `entries[done:]` to the heaps of their bins, until a buffer is full.

    Returns how many are done, and that buffer.
    """
    buffers, sizes, heads = pairs.buffers, pairs.sizes, pairs.heads
    for k in range(done, len(entries)):
        entry = entries[k]
        one, other = int64(pairs.bin_of[entry["i"]]), int64(pairs.bin_of[entry["j"]])
        x, y = max(one, other), min(one, other)
        heap, key = x * (x + 1) // 2 + y, entry["d"]
        if sizes[heap] == buffers.shape[1]:
            return k, heap
        push(buffers[heap], sizes[heap], key, entry["d"], entry["i"], entry["j"])
        sizes[heap] += 1
        heads[heap] = min(heads[heap], key)
    return len(entries), 0


@inline
def push_staged(pairs: PairArrays) -> bool:
    """Move the staged pairs to their heaps. False if upkeep is needed before the next search."""
    state = pairs.state
    staged = pairs.staged[: state["staged"]]
    state["pushed"], state["heap"] = push_all(pairs, staged, state["pushed"])
    if state["pushed"] < len(staged):
        state["need"] = ROOM
    else:
        state["need"] = REBUILD if state["is_rebuild_due"] else NOTHING
    return state["need"] == NOTHING


@inline
def note_join(pairs: PairArrays, clusters: ClusterArrays, column: int) -> None:
    """Put the new cluster, which has this column, in a bin; and start the next search afresh."""
    state, u = pairs.state, clusters.t[column] * clusters.state["u_factor"]
    home = int64(min(max((u - state["lowest_u"]) * state["bins_per_u"], 0.0), BINS - 1.0))
    pairs.bin_of[clusters.ids[column]] = home
    pairs.u_bounds[home] = max(pairs.u_bounds[home], u - clusters.state["drift"])
    state["delta"], state["a"], state["b"], state["scanned"] = np.inf, 0, 0, 0
    state["is_rebuild_due"] = clusters.state["live"] <= state["rebuild_at"]
    state["are_bounds_due"], state["are_bounds_exact"] = state["open_link"] != NO_LINK, False


@inline
def _largest_rise(u_bounds: Array, heap: int) -> float:
    """How far below its key the δ of a pair in this heap may be, but for the drift.

    d-filter: δ >= d - (the largest u of one bin) - (that of the other)
    q-filter: δ >= δ_then - 2 * (the largest rise of u since then)
    """
    return u_bounds[_BOUNDS_OF_HEAP[heap, 0]] + u_bounds[_BOUNDS_OF_HEAP[heap, 1]]


@inline
def _allowance(clusters: ClusterArrays) -> float:
    """What to add to `_largest_rise` for the drift of both clusters, and for rounding."""
    return 2 * clusters.state["drift"] + clusters.state["margin"]


@inline
def find_best(pairs: PairArrays, clusters: ClusterArrays) -> bool:
    """Steps 1 to 3 of the paper: put the least (δ, smaller id, larger id) in `pairs.state`.

    False if upkeep is needed first, as for step 4. The next call goes on from there, and more
    pairs may be admitted in between.

    One join can lower every u by more than all the δ differ. Stale bounds would then let every
    pair through, so it also stops for fresh ones once it has popped too many.
    """
    _, pool, buffers, sizes, floors, heads, _, u_bounds, chain, _, _, state = pairs
    columns, allowance = clusters.columns, _allowance(clusters)
    # Step 1: the pool.
    state["viewed"] += state["pooled"] - state["scanned"]
    so_far = state["delta"], state["a"], state["b"]
    pooled, best, a, b = best_live_pair(pool, state["scanned"], state["pooled"], clusters, so_far)
    # Steps 2 and 3: the candidate heaps, then the bin-pair heaps, each down to its bound.
    need = NOTHING
    # New bounds would open this join's candidate heap.
    may_tighten = not state["are_bounds_exact"] and state["open_link"] == NO_LINK
    for heap in range(HEAPS - 1, -1, -1):
        rise = _largest_rise(u_bounds, heap) + allowance
        while heads[heap] <= best + rise and heads[heap] < np.inf and need == NOTHING:
            buffer = buffers[heap]
            if may_tighten and state["popped"] >= state["tighten_at"]:
                need = NEW_BOUNDS
                break
            if sizes[heap] == 0 or buffer[0]["key"] > floors[heap]:
                need, state["heap"] = REFILL, heap
                break
            if pooled == len(pool):
                need = POOL_FULL
                break
            # If all are to leave, the last is the cheapest to take.
            entry = buffer[0 if rise < np.inf else sizes[heap] - 1]
            d, i, j = entry["d"], entry["i"], entry["j"]
            if rise < np.inf:
                pop(buffer, sizes[heap])
            sizes[heap] -= 1
            heads[heap] = min(buffer[0]["key"], floors[heap]) if sizes[heap] else floors[heap]
            state["popped"] += 1
            if heap >= BIN_PAIRS:
                chain[heap - BIN_PAIRS]["size"] -= 1
            if columns[i] | columns[j] >= 0:
                put(pool, pooled, d, d, i, j)
                pooled += 1
                state["viewed"] += 1
                best, a, b = better(delta_of(d, columns[i], columns[j], clusters), i, j, best, a, b)
    state["delta"], state["a"], state["b"] = best, a, b
    state["pooled"] = state["scanned"] = pooled
    state["need"] = POOL_LARGE if need == NOTHING and pooled > state["pool_limit"] else need
    return state["need"] == NOTHING


@kernel
def lower_to_best(pairs: PairArrays, clusters: ClusterArrays, guesses: Array, limit: float) -> None:
    """Lower each column's guess to its best pair's δ, of those in memory and under `limit`."""
    allowance = _allowance(clusters)
    for k in range(pairs.state["pooled"]):
        _lower_to(pairs.pool[k], clusters, guesses)
    for heap in range(HEAPS):
        most = limit + _largest_rise(pairs.u_bounds, heap) + allowance
        entries, size, node = pairs.buffers[heap], pairs.sizes[heap], 1
        # Depth first, with the nodes numbered from 1. No key below a node is less than its own.
        while True:
            if node <= size and entries[np.uint64(node - 1)]["key"] <= most:
                _lower_to(entries[np.uint64(node - 1)], clusters, guesses)
                node *= 2
            else:
                node = (node + 1) >> trailing_zeros(node + 1)
                if node == 1:
                    break


@inline
def _lower_to(pair: Record, clusters: ClusterArrays, guesses: Array) -> None:
    x, y = clusters.columns[pair["i"]], clusters.columns[pair["j"]]
    if x | y >= 0:
        delta = delta_of(pair["d"], x, y, clusters)
        guesses[x], guesses[y] = min(guesses[x], delta), min(guesses[y], delta)
