"""The current row of any live cluster, through a cache over the leaf rows and the joined rows."""

import itertools
from collections import OrderedDict
from collections.abc import Callable
from concurrent.futures import Future, ThreadPoolExecutor

import numpy as np

from ninja_py.arrays import Array, aligned_zeros
from ninja_py.compiled.jit import kernel
from ninja_py.compiled.simd import padded
from ninja_py.errors import InputError
from ninja_py.methods.clusters import Clusters, add_up, catch_up, replay
from ninja_py.methods.joined_rows import JoinedRows
from ninja_py.storage.rows import RowSource, rows_per_block
from ninja_py.storage.state_file import StateWriter

FEWEST_CACHED_ROWS = 4
_FEWEST_TAXA_TO_PREFETCH = 4000
_LEAST_LOOKAHEAD = 256
_BATCH = 32


class Matrix:
    """Rows are n wide, padded to whole vectors; their first `clusters.live` columns count.

    The two rows asked for last are sure to be valid still.
    """

    def __init__(
        self,
        clusters: Clusters,
        leaves: RowSource,
        joined: JoinedRows,
        cached_rows: int,
        threads: int,
    ) -> None:
        n = clusters.n
        self.clusters, self.leaves, self.joined = clusters, leaves, joined
        self.most_cached_leaves = min(max(n // 16, 256), max(cached_rows // 2, 2))
        worth_threads = threads > 1 and n >= _FEWEST_TAXA_TO_PREFETCH
        # How many leaves to have fetched before they are wanted.
        self.lookahead = (
            min(max(_LEAST_LOOKAHEAD, n // 100), self.most_cached_leaves // 3) * worth_threads
        )
        self.never_loaded = np.ones(n, bool)
        self.leaf_sums = np.zeros(n)
        self.leaf_reads = self.joined_reads = self.prefetched = 0
        capacity = max(min(cached_rows, n), FEWEST_CACHED_ROWS)
        self.buffers = aligned_zeros((capacity, padded(n)), np.float32)
        self._rows = list(self.buffers)
        self._joins_seen = np.zeros(capacity, np.int64)
        self._free = list(reversed(range(capacity)))
        # Cluster to buffer, the least recently used first.
        self._cached_leaves: OrderedDict[int, int] = OrderedDict()
        self._cached_joined: OrderedDict[int, int] = OrderedDict()
        self._latest, self._evictions = -1, 0
        # A disk likes a few requests at a time.
        self._fetchers = ThreadPoolExecutor(max(threads, 4 * leaves.on_disk))
        self._writing: Future[None] = Future()
        self._writing.set_result(None)
        self._arriving: dict[int, Future[None]] = {}

    def row(self, cluster: int) -> Array:
        clusters = self.clusters
        is_leaf = cluster < clusters.n
        cached = self._cached_leaves if is_leaf else self._cached_joined
        buffer = cached.get(cluster)
        if buffer is None:
            buffer = self._free_buffer()
            seen = self._load(cluster, self._rows[buffer])
            cached[cluster] = buffer
            if is_leaf:
                self.never_loaded[cluster] = False
            self.leaf_reads += is_leaf
            self.joined_reads += not is_leaf
        else:
            cached.move_to_end(cluster)
            if not is_leaf:
                self.joined.settle(cluster)
            elif cluster in self._arriving:
                self._arriving.pop(cluster).result()
            seen = self._joins_seen.item(buffer)
        row = self._rows[buffer]
        if seen < clusters.joins:
            catch_up(row, clusters.steps, seen, clusters.joins)
        self._joins_seen[buffer] = clusters.joins
        self._latest = cluster
        return row

    def prefetch(self, leaves: Array) -> None:
        """Have other threads load these leaves' rows and catch them up."""
        self.never_loaded[leaves] = False
        self.leaf_reads += len(leaves)
        self.prefetched += len(leaves)
        # Few, long calls: each time a fetcher takes the interpreter lock, the join loop waits.
        batch = min(_BATCH, rows_per_block(self.clusters.n))
        for first in range(0, len(leaves), batch):
            wanted = leaves[first : first + batch].tolist()
            places = [self._free_buffer() for _ in wanted]
            self._cached_leaves.update(zip(wanted, places, strict=True))
            fetch = self._fetchers.submit(
                self._fetch, np.array(wanted), np.array(places), self.clusters.joins
            )
            self._arriving.update(dict.fromkeys(wanted, fetch))

    def close(self) -> None:
        self._fetchers.shutdown(cancel_futures=True)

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
            out[:], seen = self._rows[buffer][: len(out)], self._joins_seen.item(buffer)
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
        # A write that failed on another thread must not be passed over.
        self._writing.result()
        for cluster, buffer in self._cached_joined.items():
            self.joined.promise(cluster, self._rows[buffer], self._joins_seen.item(buffer))
        return self.joined.begin_checkpoint()

    def _load(self, cluster: int, out: Array) -> int:
        """Read a row as it was stored; return the number of joins that it has seen."""
        if cluster >= self.clusters.n:
            return self.joined.read(cluster, out)
        self.leaves.read(cluster, out[None, : self.clusters.n])
        if self.leaves.on_disk:
            self._verify(cluster, out)
        return 0

    def _fetch(self, wanted: Array, places: Array, joins: int) -> None:
        self.leaves.gather(wanted, self.buffers, places)
        if self.leaves.on_disk:
            for leaf, place in zip(wanted, places, strict=True):
                self._verify(leaf, self._rows[place])
        self._joins_seen[places] = 0
        _catch_up_all(self.buffers, places, self._joins_seen, self.clusters.steps, joins)

    def _verify(self, leaf: int, row: Array) -> None:
        total = np.empty(1)
        add_up(row[None, : self.clusters.n], total)
        if total[0] != self.leaf_sums[leaf]:
            raise InputError(
                f"row {leaf + 1} of the matrix on disk is damaged, or was changed during "
                "the job; delete the work directory and start again"
            )

    def _free_buffer(self) -> int:
        leaves = self._cached_leaves
        if self._free and len(leaves) < self.most_cached_leaves:
            return self._free.pop()
        if leaves and next(iter(leaves)) != self._latest:
            leaf, buffer = leaves.popitem(last=False)
            if leaf in self._arriving:
                self._arriving.pop(leaf).result()
            return buffer
        if self._free:
            return self._free.pop()
        cluster, buffer = next(iter(self._cached_joined.items()))
        self.joined.promise(cluster, self._rows[buffer], self._joins_seen.item(buffer))
        self.joined.settle(cluster)
        self._evictions += 1
        if self.lookahead and self._evictions % (_BATCH // 2) == 1:
            self._write_ahead()
        return self._cached_joined.pop(cluster)

    def _write_ahead(self) -> None:
        """Have another thread write the rows that will leave the cache next."""
        self._writing.result()
        # Not the two newest, which the caller may be about to change.
        count = min(_BATCH, len(self._cached_joined) - 2)
        oldest = list(itertools.islice(self._cached_joined.items(), 1, max(count, 1)))
        for cluster, buffer in oldest:
            self.joined.promise(cluster, self._rows[buffer], self._joins_seen.item(buffer))
        self._writing = self._fetchers.submit(self.joined.settle, *(row[0] for row in oldest))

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
