"""The current row of any live cluster, through a cache over a layout."""

import functools
import math
from collections.abc import Callable, Generator

import numpy as np

from ninja_py.arrays import Array
from ninja_py.compiled.simd import LANES, padded
from ninja_py.compiled.threads import spans
from ninja_py.matrices.passes import Result, sweep, threads_for_a_disk
from ninja_py.matrices.source import DistanceSource
from ninja_py.nj.replay import catch_up, catch_up_each
from ninja_py.nj.rows.fetchers import Fetchers
from ninja_py.nj.rows.layout import Layout, Read
from ninja_py.nj.rows.row_cache import (
    NOBODY,
    NOWHERE,
    empty_cache,
    join_cached,
    least_recently_used,
    make_current,
    touch,
)
from ninja_py.storage.state_file import StateWriter

FEWEST_CACHED_ROWS = 4
# A row that is fetched early has more joins to catch up on, so no more are than the threads need.
_LOOKAHEAD_PER_THREAD, _LEAST_LOOKAHEAD, _MOST_LOOKAHEAD = 64, 512, 2048
_STEPS_WORTH_A_THREAD = 1000
# The distances that one task fetches, at least. A shorter one costs more to hand over than to do.
_PAIRS_PER_TASK = 1 << 18
# With fewer, the join loop finds no task to take over while it waits for a row, and its core idles.
_FEWEST_TASKS = 4
# Of rows that are read one by one, before they go into the cache.
_MOST_PAIRS_IN_SCRATCH = 1 << 20


def fetching_bytes(n: int, threads: int) -> int:
    """Beyond the cache: each thread's lanes, and a few rows once more."""
    scratch = min(max(_MOST_PAIRS_IN_SCRATCH, LANES * n), n * n)
    return threads_for_a_disk(threads) * 4 * (LANES * n + scratch)


def most_cached_leaves(threads: int) -> int:
    """Twice as many as are fetched before they are wanted."""
    return 2 * min(max(_LOOKAHEAD_PER_THREAD * threads, _LEAST_LOOKAHEAD), _MOST_LOOKAHEAD)


class LiveRows:
    """Rows are n wide, padded to whole vectors; their first `clusters.live` columns count.

    Searches and the audit use `row`, `join`, `sweep` and `refresh_cached`, and their kernels
    use `cache`. None of them knows the layout.
    """

    def __init__(self, layout: Layout, cached_rows: int, threads: int) -> None:
        self.layout, self.clusters, self.leaves = layout, layout.clusters, layout.leaves
        n = self.clusters.n
        self.cache = empty_cache(n, max(min(cached_rows, n), FEWEST_CACHED_ROWS))
        # So few rows are all fetched at the start, and nothing has to be foretold.
        self.holds_all = n <= cached_rows and n < layout.tuning.fewest_taxa_for_lanes
        some_leaves = min(most_cached_leaves(threads), max(cached_rows // 2, 2))
        self.most_cached_leaves = n if self.holds_all else some_leaves
        # How many rows to have fetched before they are wanted.
        self.lookahead = min(self.most_cached_leaves, most_cached_leaves(threads)) // 2
        self._leaf_reads = self._joined_reads = self._prefetched = self._copied = 0
        self._buffers_used = 0
        helpers = threads - 1 if n >= layout.tuning.fewest_taxa_for_threads else 0
        if helpers and (layout.is_on_disk or cached_rows < n // 8):
            helpers = threads_for_a_disk(threads) - 1
        self._fetchers = Fetchers(helpers, self.cache.is_busy)

    def row(self, cluster: int) -> Array:
        """The cluster's current row, in the cache. The two asked for last are sure to stay."""
        cache = self.cache
        while not make_current(cache, self.clusters.arrays, cluster):
            place = cache.places.item(cluster)
            if place == NOWHERE:
                self._fetch([np.array([cluster])], at_once=True)
            else:
                self._fetchers.wait_for(np.array([place]))
                self.layout.write_scheduled(cluster)
                cache.is_busy[place] = False
        return cache.buffers[cache.places.item(cluster)]

    def join(self, a: int, b: int) -> tuple[int, Array]:
        """Join two clusters; return the new one's column and its row."""
        cache, clusters = self.cache, self.clusters
        older, younger = sorted((a, b))
        self.row(younger)
        self.row(older)
        column = join_cached(cache, clusters.arrays, clusters.rule, older, younger)
        return column, cache.buffers[cache.places.item(clusters.ids.item(column))]

    def sweep(
        self, work: Callable[[int, Array], Result], threads: int
    ) -> Generator[tuple[int, Array, Result], None, None]:
        """A sweep over the current rows, by column. It leaves the cache as it is."""
        self._note_joins()
        self._fetchers.wait_for(np.flatnonzero(self.cache.is_busy))
        # A source that computes rows in lanes needs none of the scratch rows of `fetching_bytes`.
        return sweep(_CurrentRows(self), work, threads, least_height=self.leaves.rows_at_once)

    def refresh_cached(self) -> Array:
        """Catch all cached rows up; give each column's buffer, or `NOWHERE`."""
        cache, clusters = self.cache, self.clusters
        self.layout.write_scheduled(*cache.owners[cache.is_busy].tolist())
        cache.is_busy[:] = False
        places = cache.places[clusters.ids[: clusters.live]]
        held = places[places != NOWHERE]
        catch_up_each(cache.buffers, held, cache.joins_seen, clusters.steps, clusters.joins)
        return places

    def prefetch(self, wanted: Array) -> None:
        """Load these clusters' rows and catch them up, on other threads if there are any."""
        n, cache = self.clusters.n, self.cache
        self._fetchers.collect()
        places = cache.places[wanted]
        is_absent = places == NOWHERE
        touch(cache, places[~is_absent])
        is_stale = cache.joins_seen[places] < self.clusters.joins - _STEPS_WORTH_A_THREAD
        is_stale &= ~cache.is_busy[places]
        absent = wanted[is_absent]
        # Without threads, catching up early would gain nothing.
        stale = wanted[~is_absent & is_stale & (wanted >= n) & bool(self._fetchers.threads)]
        self._note_joins()
        tasks = self.layout.tasks(absent, self._rows_per_task(len(absent)))
        tasks += [
            stale[slice(*span)] for span in spans(0, len(stale), self._rows_per_task(len(stale)))
        ]
        if tasks:
            read_before = self._leaf_reads
            self._fetch(tasks, at_once=False)
            self._prefetched += self._leaf_reads - read_before

    def begin_checkpoint(self) -> Callable[[StateWriter], None]:
        """Hold the cached joined rows still; the result writes them, and may run on a thread."""
        self._note_joins()
        places = np.flatnonzero(self.cache.owners >= self.clusters.n)
        self._fetchers.wait_for(places)
        self._schedule_writes(places)
        self.cache.is_busy[places] = True
        return self.layout.begin_checkpoint()

    def counts(self) -> dict[str, int]:
        return {
            "leaf_row_reads": self._leaf_reads,
            "leaf_rows_prefetched": self._prefetched,
            "joined_row_reads": self._joined_reads,
            "rows_copied_from_twins": self._copied,
            **self.layout.counts(),
        }

    def close(self) -> None:
        self._fetchers.close()

    def _note_joins(self) -> None:
        """Before the layout is used. The new clusters' rows cannot have left the cache yet."""
        cache, clusters = self.cache, self.clusters

        def row_of(cluster: int) -> Array:
            place = cache.places[cluster : cluster + 1]
            catch_up_each(cache.buffers, place, cache.joins_seen, clusters.steps, clusters.joins)
            return cache.buffers[place.item()]

        self.layout.after_joins(row_of)

    def _rows_per_task(self, rows: int) -> int:
        """In whole vectors: at least a task for each helper, unless that would be too short."""
        tasks = max(self._fetchers.threads, _FEWEST_TASKS)
        each = max(rows / tasks, _PAIRS_PER_TASK / self.clusters.n)
        return padded(math.ceil(each))

    def _fetch(self, tasks: list[Array], at_once: bool) -> None:
        """Start tasks that leave these clusters' rows in the cache, as of the present join."""
        cache, layout, joins = self.cache, self.layout, self.clusters.joins
        self._note_joins()
        absent = [wanted[cache.places[wanted] == NOWHERE] for wanted in tasks]
        evicted_from = self._assign_buffers(np.concatenate(absent))

        def fill(read: Read, empty: Array, places: Array, unwritten: list[int]) -> None:
            layout.write_scheduled(*unwritten)
            cache.joins_seen[empty] = read(cache.buffers, empty)
            catch_up_each(cache.buffers, places, cache.joins_seen, self.clusters.steps, joins)

        for wanted, new in zip(tasks, absent, strict=True):
            places, empty = cache.places[wanted], cache.places[new]
            assert places.min() != NOWHERE, "the lookahead must leave older rows to evict"
            read = (at_once and self._reader_of_a_twin(new.item())) or layout.reader(new)
            unwritten = [evicted_from[place] for place in empty.tolist() if place in evicted_from]
            work = functools.partial(fill, read, empty, places, unwritten + wanted.tolist())
            self._fetchers.start(work, places, at_once)

    def _reader_of_a_twin(self, cluster: int) -> Read | None:
        """What copies the row from the cache, if another has the same; on this thread only.

        Thousands of identical sequences tie for the next join, so no lookahead foretells them.
        """
        cache, clusters = self.cache, self.clusters
        owners, is_busy = cache.owners[: self._buffers_used], cache.is_busy[: self._buffers_used]
        held = np.flatnonzero((owners != NOBODY) & (owners != cluster) & ~is_busy)
        twins = held[self.layout.are_twins(cluster, owners[held])]
        if not len(twins):
            return None
        freshest = twins[[cache.joins_seen[twins].argmax()]]

        def read(out: Array, places: Array) -> Array:
            catch_up_each(cache.buffers, freshest, cache.joins_seen, clusters.steps, clusters.joins)
            out[places.item(), : clusters.live] = cache.buffers[freshest.item(), : clusters.live]
            self._copied += 1
            return cache.joins_seen[freshest]

        return read

    def _assign_buffers(self, absent: Array) -> dict[int, int]:
        """Give each cluster a buffer. Returns by buffer the cluster to write out of it first."""
        cache, n, count = self.cache, self.clusters.n, len(absent)
        new_leaves = int(np.count_nonzero(absent < n))
        self._leaf_reads += new_leaves
        self._joined_reads += count - new_leaves
        # Buffers that were never used are not resident yet, so they are taken last.
        owners = cache.owners[: self._buffers_used + count]
        leaves = np.flatnonzero((owners != NOBODY) & (owners < n))
        if new_leaves and (excess := len(leaves) + new_leaves - self.most_cached_leaves) > 0:
            self._evict(least_recently_used(cache, leaves, excess))
        evicted_from = {}
        if (short := count - int(np.count_nonzero(owners == NOBODY))) > 0:
            places = least_recently_used(cache, np.flatnonzero(owners >= n), short)
            evicted_from = dict(zip(places.tolist(), owners[places].tolist(), strict=True))
            self._evict(places)
        empty = np.flatnonzero(owners == NOBODY)[:count]
        self._buffers_used = max(self._buffers_used, empty.max(initial=0) + 1)
        cache.places[absent], cache.owners[empty] = empty, absent
        touch(cache, empty)
        return evicted_from

    def _evict(self, places: Array) -> None:
        cache = self.cache
        if cache.is_busy[places].any():
            self._fetchers.wait_for(places)
        self._schedule_writes(places[cache.owners[places] >= self.clusters.n])
        cache.places[cache.owners[places]] = NOWHERE
        cache.owners[places] = NOBODY

    def _schedule_writes(self, places: Array) -> None:
        cache = self.cache
        for place in places.tolist():
            cluster, seen = cache.owners.item(place), cache.joins_seen.item(place)
            self.layout.schedule_write(cluster, cache.buffers[place], seen)


class _CurrentRows(DistanceSource):
    """Copies of the live clusters' rows, in the order of their columns."""

    def __init__(self, live_rows: LiveRows) -> None:
        self.n, self.width = live_rows.clusters.live, live_rows.clusters.n
        self.on_disk, self._live_rows = live_rows.layout.is_on_disk, live_rows

    def rows(self, wanted: Array, out: Array, places: Array) -> None:
        layout, cache, clusters = (
            self._live_rows.layout,
            self._live_rows.cache,
            self._live_rows.clusters,
        )
        ids = clusters.ids[wanted].astype(np.int64)
        cached = cache.places[ids]
        seen, is_absent = cache.joins_seen[cached], cached == NOWHERE
        seen[is_absent] = layout.reader(ids[is_absent])(out, places[is_absent])
        for place, buffer, start in zip(places, cached.tolist(), seen.tolist(), strict=True):
            if buffer != NOWHERE:
                out[place] = cache.buffers[buffer, : self.width]
            catch_up(out[place], clusters.steps, start, clusters.joins)
