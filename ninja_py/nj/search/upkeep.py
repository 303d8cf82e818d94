"""The upkeep of `admitted` that kernels do between searches: fresh bounds, and a smaller pool."""

import numpy as np

from ninja_py.compiled.jit import inline, int64
from ninja_py.nj.clusters import ClusterArrays
from ninja_py.nj.search.base import delta_of
from ninja_py.nj.search.filters import (
    BIN_PAIRS,
    BINS,
    CHAIN,
    NEW_BOUNDS,
    NO_LINK,
    POOL_FULL,
    POOL_LARGE,
    ROOM,
    PairArrays,
)
from ninja_py.storage.array_heap import push

_LIQUIDATE_AT_SHARE = 0.6
_FEWEST_LINKS_MERGED = 3
# Bounds are tightened once the pairs popped since have cost about as much as that does.
_CLUSTERS_PER_POP = 128
# Pairs within this share of the scale from the best would only come straight back to the pool.
_TIED_SHARE = 1e-6


@inline
def keep_up(pairs: PairArrays, clusters: ClusterArrays) -> bool:
    """See to what `find_best` stopped for. False if that is left to Python."""
    state, need = pairs.state, pairs.state["need"]
    if need == NEW_BOUNDS:
        state["are_bounds_due"] = True
        return True
    if need != POOL_FULL and need != POOL_LARGE:
        return False
    tied = state["delta"] + _TIED_SHARE * clusters.state["scale"]
    return _flush_pool(pairs, clusters, tied if need == POOL_LARGE else -np.inf)


@inline
def _flush_pool(pairs: PairArrays, clusters: ClusterArrays, keep_below: float) -> bool:
    """Step 4: move the pool to this join's candidate heap, which stays shut until the next.

    False if that heap needs room first. The pairs that were not moved are still in the pool.
    """
    pool, columns, state = pairs.pool, clusters.columns, pairs.state
    if state["open_link"] == NO_LINK:
        _open_link(pairs)
    link, heap = pairs.chain[state["open_link"]], BIN_PAIRS + state["open_link"]
    for k in range(state["pooled"] - 1, -1, -1):
        d, i, j = pool[k]["d"], pool[k]["i"], pool[k]["j"]
        delta = delta_of(d, columns[i], columns[j], clusters)
        if delta > keep_below:
            if pairs.sizes[heap] == pairs.buffers.shape[1]:
                state["need"], state["heap"] = ROOM, heap
                return False
            # The key is a float32, and must not round up.
            key = float(np.float32(delta - abs(delta) * 6e-8 - 1.5e-45))
            push(pairs.buffers[heap], pairs.sizes[heap], key, d, i, j)
            pairs.sizes[heap] += 1
            pairs.heads[heap] = min(pairs.heads[heap], key)
            link["first_size"] = link["size"] = link["size"] + 1
            for cluster in (i, j):
                _list_member(pairs, clusters, cluster)
            state["scanned"] = state["pooled"] = state["pooled"] - 1
            pool[k] = pool[state["pooled"]]
    state["pool_limit"] = max(state["least_pool_limit"], 2 * state["pooled"])
    return True


@inline
def _open_link(pairs: PairArrays) -> None:
    """`_liquidate` has seen to it that one is empty."""
    link = pairs.state["open_link"] = _smallest_link(pairs, int64(0))
    pairs.chain[link]["members"] = 0
    pairs.u_bounds[BINS + link] = -np.inf
    pairs.state["links_made"] += 1


@inline
def _smallest_link(pairs: PairArrays, passed_over: int) -> int:
    """Of those whose bit is not set in `passed_over`."""
    found, least = 0, np.inf
    for link in range(CHAIN):
        if not passed_over >> link & 1 and pairs.chain[link]["size"] < least:
            found, least = link, pairs.chain[link]["size"]
    return found


@inline
def _list_member(pairs: PairArrays, clusters: ClusterArrays, cluster: int) -> None:
    link, serial = pairs.state["open_link"], pairs.state["links_made"]
    if pairs.marks[cluster] != serial:
        pairs.marks[cluster] = serial
        member = pairs.members[link, pairs.chain[link]["members"]]
        member["id"] = cluster
        member["u"] = clusters.t[clusters.columns[cluster]] * clusters.state["u_factor"]
        pairs.chain[link]["members"] += 1


@inline
def tighten_bounds(pairs: PairArrays, clusters: ClusterArrays) -> None:
    """Make the `u_bounds` exact, and mark the candidate heaps to be emptied into the pool."""
    u_bounds, state, cost = pairs.u_bounds, pairs.state, clusters.state["live"]
    u_factor, drift = clusters.state["u_factor"], clusters.state["drift"]
    for k in range(BINS):
        u_bounds[k] = -np.inf
    for column in range(clusters.state["live"]):
        home, u = pairs.bin_of[clusters.ids[column]], clusters.t[column] * u_factor - drift
        if u > u_bounds[home]:
            u_bounds[home] = u
    for link in range(CHAIN):
        u_bounds[BINS + link] = _largest_rise_of_members(pairs, clusters, link) - drift
        cost += pairs.chain[link]["members"]
    _liquidate(pairs)
    state["open_link"], state["are_bounds_due"], state["are_bounds_exact"] = NO_LINK, False, True
    state["tighten_at"] = state["popped"] + cost // _CLUSTERS_PER_POP


@inline
def _largest_rise_of_members(pairs: PairArrays, clusters: ClusterArrays, link: int) -> float:
    """It also forgets those that are retired."""
    own, listed, kept, rise = pairs.chain[link], pairs.members[link], 0, -np.inf
    # Dead pairs can leave a heap uncounted, when it spills.
    if pairs.heads[BIN_PAIRS + link] == np.inf:
        own["size"] = own["members"] = 0
    for k in range(own["members"]):
        column = clusters.columns[listed[k]["id"]]
        if column >= 0:
            rise = max(rise, clusters.t[column] * clusters.state["u_factor"] - listed[k]["u"])
            listed[kept] = listed[k]
            kept += 1
    own["members"] = kept
    # A heap with no live member holds only dead pairs: let them all out.
    return rise if kept else np.inf


@inline
def _liquidate(pairs: PairArrays) -> None:
    """Let all pairs out of the heaps that have shrunk, and of the smallest if few are free."""
    chain, staying = pairs.chain, 0
    for link in range(CHAIN):
        if chain[link]["size"] < _LIQUIDATE_AT_SHARE * chain[link]["first_size"]:
            pairs.u_bounds[BINS + link] = np.inf
        else:
            staying += chain[link]["size"] > 0
    if staying >= CHAIN - 1:
        # Merging heaps of like size keeps the moves of any one pair logarithmic.
        merged = total = int64(0)
        for count in range(CHAIN):
            link = _smallest_link(pairs, merged)
            if count >= _FEWEST_LINKS_MERGED and chain[link]["size"] > 2 * total:
                break
            pairs.u_bounds[BINS + link] = np.inf
            merged |= 1 << link
            total += chain[link]["size"]
