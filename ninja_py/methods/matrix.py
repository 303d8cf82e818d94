"""The current row of any live cluster, through a cache over the leaf rows and the joined rows."""

from collections import OrderedDict
from collections.abc import Callable

import numpy as np

from ninja_py.arrays import Array, lazy_zeros
from ninja_py.compiled.jit import kernel
from ninja_py.errors import InputError
from ninja_py.methods.clusters import Clusters, add_up, catch_up, replay
from ninja_py.methods.joined_rows import JoinedRows
from ninja_py.storage.rows import RowSource
from ninja_py.storage.state_file import StateWriter

FEWEST_CACHED_ROWS = 4


class Matrix:
    """Rows are n wide, of which the first `clusters.live` columns count.

    The two rows asked for last are sure to be valid still.
    """

    def __init__(
        self, clusters: Clusters, leaves: RowSource, joined: JoinedRows, cached_rows: int
    ) -> None:
        n = clusters.n
        self.clusters, self.leaves, self.joined = clusters, leaves, joined
        # Leaf rows are cheap to get again, and a few of them stay in the processor's cache.
        self.most_cached_leaves = 256
        self.leaf_sums = np.zeros(n)
        self.leaf_reads = self.joined_reads = 0
        capacity = max(min(cached_rows, n), FEWEST_CACHED_ROWS)
        self.buffers = lazy_zeros((capacity, -(-n // 16) * 16), np.float32)
        self._rows = [buffer[:n] for buffer in self.buffers]
        self._joins_seen = np.zeros(capacity, np.int64)
        self._free = list(reversed(range(capacity)))
        # Cluster to buffer, the least recently used first.
        self._cached_leaves: OrderedDict[int, int] = OrderedDict()
        self._cached_joined: OrderedDict[int, int] = OrderedDict()
        self._latest = -1

    def row(self, cluster: int) -> Array:
        clusters = self.clusters
        is_leaf = cluster < clusters.n
        cached = self._cached_leaves if is_leaf else self._cached_joined
        buffer = cached.get(cluster)
        if buffer is None:
            buffer = self._free_buffer()
            seen = self._load(cluster, self._rows[buffer])
            cached[cluster] = buffer
            self.leaf_reads += is_leaf
            self.joined_reads += not is_leaf
        else:
            cached.move_to_end(cluster)
            seen = self._joins_seen.item(buffer)
            if not is_leaf:
                self.joined.settle(cluster)
        row = self._rows[buffer]
        if seen < clusters.joins:
            catch_up(row, clusters.steps, seen, clusters.joins)
        self._joins_seen[buffer] = clusters.joins
        self._latest = cluster
        return row

    def replace(self, kept: int, dropped: int, new: int) -> None:
        """Two clusters were joined, and the new one's row is where that of `kept` was."""
        self._free.append(self._retire(dropped))
        buffer = self._cached_joined[new] = self._retire(kept)
        self._joins_seen[buffer] = self.clusters.joins

    def copy_row(self, cluster: int, out: Array) -> None:
        """Like `row`, but leaves the cache as it is, so that threads may call it together."""
        buffer = self._cached_joined.get(cluster)
        if buffer is None:
            seen = self._load(cluster, out)
        else:
            out[:], seen = self._rows[buffer], self._joins_seen.item(buffer)
        catch_up(out, self.clusters.steps, seen, self.clusters.joins)

    def refresh_cached(self) -> Array:
        """Catch all cached rows up; give each column's place in `buffers`, or -1."""
        clusters = self.clusters
        for cluster in self._cached_joined:
            self.joined.settle(cluster)
        places = np.full(clusters.live, -1, np.int64)
        for cached in (self._cached_leaves, self._cached_joined):
            members = np.fromiter(cached, np.int64, len(cached))
            places[clusters.columns[members]] = np.fromiter(cached.values(), np.int64, len(cached))
        _catch_up_all(self.buffers, places, self._joins_seen, clusters.steps, clusters.joins)
        return places

    def begin_checkpoint(self) -> Callable[[StateWriter], None]:
        for cluster, buffer in self._cached_joined.items():
            self.joined.promise(cluster, self._rows[buffer], self._joins_seen.item(buffer))
        return self.joined.begin_checkpoint()

    def _load(self, cluster: int, out: Array) -> int:
        """Read a row as it was stored; return the number of joins that it has seen."""
        if cluster >= self.clusters.n:
            return self.joined.read(cluster, out)
        self.leaves.read(cluster, out[None])
        if self.leaves.on_disk:
            total = np.empty(1)
            add_up(out[None], total)
            if total[0] != self.leaf_sums[cluster]:
                raise InputError(
                    f"row {cluster + 1} of the matrix on disk is damaged, or was changed during "
                    "the job; delete the work directory and start again"
                )
        return 0

    def _free_buffer(self) -> int:
        leaves = self._cached_leaves
        if self._free and len(leaves) < self.most_cached_leaves:
            return self._free.pop()
        if leaves and next(iter(leaves)) != self._latest:
            return leaves.popitem(last=False)[1]
        cluster, buffer = next(iter(self._cached_joined.items()))
        self.joined.promise(cluster, self._rows[buffer], self._joins_seen.item(buffer))
        self.joined.settle(cluster)
        return self._cached_joined.pop(cluster)

    def _retire(self, cluster: int) -> int:
        if cluster < self.clusters.n:
            return self._cached_leaves.pop(cluster)
        self.joined.retire(cluster)
        return self._cached_joined.pop(cluster)


@kernel
def _catch_up_all(buffers: Array, places: Array, seen: Array, steps: Array, joins: int) -> None:
    for k in range(len(places)):
        place = places[k]
        if place >= 0:
            replay(buffers[place], steps, seen[place], joins)
            seen[place] = joins
