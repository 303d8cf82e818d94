"""The rows that are in memory, kept in arrays so that kernels can find and join them."""

from typing import NamedTuple

import numpy as np

from ninja_py.arrays import Array, Record, aligned_zeros, record
from ninja_py.compiled.jit import int64, kernel
from ninja_py.compiled.simd import padded
from ninja_py.nj.clusters import ClusterArrays
from ninja_py.nj.join_rows import join_rows, must_be_y
from ninja_py.nj.replay import catch_up
from ninja_py.nj.rules import Rule

NOWHERE = NOBODY = -1


class RowCache(NamedTuple):
    """`places` gives each cluster's buffer; the other arrays go by buffer."""

    buffers: Array
    places: Array
    owners: Array
    joins_seen: Array
    last_used: Array
    # Another thread may be filling the buffer, or writing it to disk.
    is_busy: Array
    state: Record


def empty_cache(n: int, capacity: int) -> RowCache:
    return RowCache(
        buffers=aligned_zeros((capacity, padded(n)), np.float32),
        places=np.full(2 * n, NOWHERE, np.int64),
        owners=np.full(capacity, NOBODY, np.int64),
        joins_seen=np.zeros(capacity, np.int64),
        last_used=np.zeros(capacity, np.int64),
        is_busy=np.zeros(capacity, np.bool_),
        state=record(clock=0),
    )


def touch(cache: RowCache, places: Array) -> None:
    cache.state["clock"] += 1
    cache.last_used[places] = cache.state["clock"]


def least_recently_used(cache: RowCache, places: Array, count: int) -> Array:
    if count >= len(places):
        return places
    return places[np.argpartition(cache.last_used[places], count)[:count]]


@kernel
def make_current(cache: RowCache, clusters: ClusterArrays, cluster: int) -> bool:
    """Catch the cluster's row up, if it is at hand; say whether it is."""
    place, joins = cache.places[cluster], clusters.state["joins"]
    if place == NOWHERE or cache.is_busy[place]:
        return False
    catch_up(cache.buffers[place], clusters.steps, cache.joins_seen[place], joins)
    cache.state["clock"] += 1
    cache.joins_seen[place], cache.last_used[place] = joins, cache.state["clock"]
    return True


@kernel
def join_cached(
    cache: RowCache, clusters: ClusterArrays, rule: Rule, older: int, younger: int
) -> int:
    """Join two clusters whose rows are current; return the new one's column."""
    kept, dropped = cache.places[younger], cache.places[older]
    # Catching up is quickest if the younger cluster, which may be brand new, is x.
    x, y = int64(clusters.columns[younger]), int64(clusters.columns[older])
    if must_be_y(clusters, x, y, cache.buffers[kept, y]):
        x, y, kept, dropped = y, x, dropped, kept
    column = join_rows(clusters, rule, x, y, cache.buffers[kept], cache.buffers[dropped])
    new = clusters.ids[column]
    cache.places[younger] = cache.places[older] = NOWHERE
    cache.places[new], cache.owners[kept], cache.owners[dropped] = kept, new, NOBODY
    cache.joins_seen[kept] = clusters.state["joins"]
    return column
