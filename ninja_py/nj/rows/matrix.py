"""The current row of any live cluster, through a cache over the leaf rows and the joined rows."""

import threading
from collections.abc import Callable, Generator

import numpy as np

from ninja_py.arrays import Array
from ninja_py.compiled.simd import LANES
from ninja_py.errors import InputError
from ninja_py.nj.clusters import Clusters, add_up
from ninja_py.nj.replay import LeafReplay, catch_up, catch_up_each
from ninja_py.nj.rows.fetchers import Fetchers
from ninja_py.nj.rows.joined_rows import JoinedRows
from ninja_py.nj.rows.row_cache import (
    NOBODY,
    NOWHERE,
    empty_cache,
    join_cached,
    least_recently_used,
    make_current,
)
from ninja_py.storage.rows import Result, RowSource, sweep, threads_for_a_disk
from ninja_py.storage.state_file import StateWriter

FEWEST_CACHED_ROWS = 4
_FEWEST_TAXA_FOR_THREADS = 4000
_LOOKAHEAD = 512
_STEPS_WORTH_A_THREAD = 1000
# The distances that one task fetches, at least. A shorter one costs more to hand over than to do.
_PAIRS_PER_TASK = 1 << 20


def fetching_bytes(n: int, threads: int) -> int:
    """Beyond the cache: each thread's lanes, and the rows of one task once more."""
    return threads_for_a_disk(threads) * 4 * n * (LANES + _rows_per_task(n))


def _rows_per_task(n: int) -> int:
    return min(LANES * max(_PAIRS_PER_TASK // (LANES * n), 1), n)


class Matrix:
    """Rows are n wide, padded to whole vectors; their first `clusters.live` columns count.

    The two rows asked for last are sure to be valid still.
    """

    def __init__(
        self, clusters: Clusters, leaves: RowSource, joined: JoinedRows, cached_rows: int,
        threads: int,
    ) -> None:  # fmt: skip
        n = clusters.n
        self.clusters, self.leaves, self.joined = clusters, leaves, joined
        self.cache = empty_cache(n, max(min(cached_rows, n), FEWEST_CACHED_ROWS))
        self.most_cached_leaves = min(2 * _LOOKAHEAD, max(cached_rows // 2, 2))
        # How many rows to have fetched before they are wanted.
        self.lookahead = min(_LOOKAHEAD, self.most_cached_leaves // 2)
        self.leaf_sums = np.zeros(n)
        self.leaf_reads = self.joined_reads = self.prefetched = 0
        self._buffers_used = self._joins_forgotten = 0
        helpers = threads - 1 if n >= _FEWEST_TAXA_FOR_THREADS else 0
        if helpers and (leaves.on_disk or cached_rows < n // 8):
            helpers = threads_for_a_disk(threads) - 1
        self._fetchers = Fetchers(helpers, self.cache.is_busy)
        self._local = threading.local()

    def row(self, cluster: int) -> Array:
        cache, clusters = self.cache, self.clusters
        while not make_current(cache, cluster, clusters.steps, clusters.joins):
            place = cache.places.item(cluster)
            if place == NOWHERE:
                self._fetch(np.array([cluster]), at_once=True)
            else:
                self._fetchers.wait_for(np.array([place]))
                self.joined.settle(cluster)
                cache.is_busy[place] = False
        return cache.buffers[cache.places.item(cluster)]

    def join(self, a: int, b: int) -> tuple[int, Array]:
        """Join two clusters; return the new one's column and its row."""
        older, younger = sorted((a, b))
        row = self.row(younger)
        self.row(older)
        return join_cached(self.cache, self.clusters.arrays, older, younger), row

    def prefetch(self, wanted: Array) -> None:
        """Load these clusters' rows and catch them up, on other threads if there are any."""
        n, cache = self.clusters.n, self.cache
        self._fetchers.collect()
        places = cache.places[wanted]
        is_absent = places == NOWHERE
        self._touch(places[~is_absent])
        is_stale = cache.joins_seen[places] < self.clusters.joins - _STEPS_WORTH_A_THREAD
        is_stale &= ~cache.is_busy[places]
        leaves = wanted[is_absent & (wanted < n)]
        # Without threads, only leaves gain from being fetched together.
        joined = wanted[(is_absent | is_stale) & (wanted >= n) & bool(self._fetchers.threads)]
        self.prefetched += len(leaves)
        size = _rows_per_task(n)
        for first in range(0, max(len(leaves), len(joined)), size):
            for batch in (leaves[first : first + size], joined[first : first + size]):
                if len(batch):
                    self._fetch(batch, at_once=False)

    def close(self) -> None:
        self._fetchers.close()

    def sweep(
        self, work: Callable[[int, Array], Result], threads: int
    ) -> Generator[tuple[int, Array, Result], None, None]:
        """`rows.sweep` over the current rows, by column. It leaves the cache as it is."""
        self._fetchers.wait_for(np.flatnonzero(self.cache.is_busy))
        return sweep(_CurrentRows(self), work, threads, stop=self.clusters.live)

    def refresh_cached(self) -> Array:
        """Catch all cached rows up; give each column's buffer, or `NOWHERE`."""
        cache, clusters = self.cache, self.clusters
        self.joined.settle(*cache.owners[cache.is_busy].tolist())
        cache.is_busy[:] = False
        places = cache.places[clusters.ids[: clusters.live]]
        held = places[places != NOWHERE]
        catch_up_each(cache.buffers, held, cache.joins_seen, clusters.steps, clusters.joins)
        return places

    def begin_checkpoint(self) -> Callable[[StateWriter], None]:
        cache, n = self.cache, self.clusters.n
        places = np.flatnonzero(cache.owners >= n)
        self._fetchers.wait_for(places)
        self._forget_retired()
        self._promise(places)
        cache.is_busy[places] = True
        return self.joined.begin_checkpoint()

    def _fetch(self, wanted: Array, at_once: bool) -> None:
        """These are all leaves that are not in the cache, or all joined clusters."""
        cache, are_leaves = self.cache, wanted.item(0) < self.clusters.n
        absent = wanted[cache.places[wanted] == NOWHERE]
        free, leaving = self._free_buffers(len(absent), are_leaves)
        cache.places[absent], cache.owners[free] = free, absent
        self._touch(free)
        self.leaf_reads += len(absent) * are_leaves
        self.joined_reads += len(absent) * (not are_leaves)
        places, joins = cache.places[wanted], self.clusters.joins
        assert NOWHERE not in places, "the lookahead must leave older rows to evict"

        def fill() -> None:
            self.joined.settle(*leaving)
            if are_leaves:
                self.read_leaves(wanted, cache.buffers, places)
                self._replay_leaves(places, joins)
                return
            self.joined.settle(*wanted.tolist())
            for cluster, place in zip(absent.tolist(), free.tolist(), strict=True):
                cache.joins_seen[place] = self.joined.read(cluster, cache.buffers[place])
            catch_up_each(cache.buffers, places, cache.joins_seen, self.clusters.steps, joins)

        self._fetchers.start(fill, places, at_once)

    def _touch(self, places: Array) -> None:
        self.cache.now["clock"] += 1
        self.cache.last_used[places] = self.cache.now["clock"]

    def _free_buffers(self, count: int, for_leaves: bool) -> tuple[Array, list[int]]:
        """Empty buffers, and the joined clusters whose rows must first be written out of them."""
        cache, n = self.cache, self.clusters.n
        # Buffers that were never used are not resident yet, so they are taken last.
        owners = cache.owners[: self._buffers_used + count]
        leaves = np.flatnonzero((owners != NOBODY) & (owners < n))
        if for_leaves and (excess := len(leaves) + count - self.most_cached_leaves) > 0:
            self._evict(least_recently_used(cache, leaves, excess))
        leaving = []
        if (short := count - int(np.count_nonzero(owners == NOBODY))) > 0:
            self._forget_retired()
            places = least_recently_used(cache, np.flatnonzero(owners >= n), short)
            leaving = owners[places].tolist()
            self._evict(places)
        free = np.flatnonzero(owners == NOBODY)[:count]
        self._buffers_used = max(self._buffers_used, free.max(initial=0) + 1)
        return free, leaving

    def _evict(self, places: Array) -> None:
        cache = self.cache
        if cache.is_busy[places].any():
            self._fetchers.wait_for(places)
        self._promise(places[cache.owners[places] >= self.clusters.n])
        cache.places[cache.owners[places]] = NOWHERE
        cache.owners[places] = NOBODY

    def _promise(self, places: Array) -> None:
        cache = self.cache
        for place in places.tolist():
            cluster, seen = cache.owners.item(place), cache.joins_seen.item(place)
            self.joined.promise(cluster, cache.buffers[place], seen)

    def _forget_retired(self) -> None:
        joins = self.clusters.joins
        self.joined.retire(self.clusters.arrays.children[self._joins_forgotten : joins].ravel())
        self._joins_forgotten = joins

    def read_leaves(self, wanted: Array, out: Array, places: Array) -> None:
        self.leaves.gather(wanted, out, places)
        if not self.leaves.on_disk:
            return
        total = np.empty(1)
        for leaf, place in zip(wanted.tolist(), places.tolist(), strict=True):
            add_up(out[place : place + 1, : self.clusters.n], total)
            if total[0] != self.leaf_sums[leaf]:
                raise InputError(
                    f"row {leaf + 1} of the matrix on disk is damaged, or was changed during "
                    "the job; delete the work directory and start again"
                )

    def _replay_leaves(self, places: Array, joins: int) -> None:
        if not hasattr(self._local, "replay"):
            cache = self.cache
            self._local.replay = LeafReplay(cache.buffers, cache.joins_seen, self.clusters.steps)
        self._local.replay(places, joins)


class _CurrentRows(RowSource):
    def __init__(self, matrix: Matrix) -> None:
        self.n, self.on_disk, self._matrix = matrix.clusters.n, matrix.leaves.on_disk, matrix

    def read(self, first: int, out: Array) -> None:
        matrix, cache, clusters = self._matrix, self._matrix.cache, self._matrix.clusters
        ids = clusters.ids[first : first + len(out)].astype(np.int64)
        leaves = np.flatnonzero(ids < self.n)
        matrix.read_leaves(ids[leaves], out, leaves)
        for cluster, row in zip(ids.tolist(), out, strict=True):
            seen, place = 0, cache.places.item(cluster)
            if cluster >= self.n and place == NOWHERE:
                seen = matrix.joined.read(cluster, row)
            elif cluster >= self.n:
                row[:], seen = cache.buffers[place, : self.n], cache.joins_seen.item(place)
            catch_up(row, clusters.steps, seen, clusters.joins)
