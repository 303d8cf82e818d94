"""The default layout: no column is ever added to a stored row, which catches up when it is read.

Leaf rows stay where the input has them. A joined row goes to disk if it leaves the cache.
The row of a small cluster may be dropped instead, and rebuilt from its leaves: where that is the
quicker way, or where disk is short.
"""

import threading
from collections.abc import Callable
from dataclasses import dataclass, field

import numpy as np

from ninja_py.arrays import Array
from ninja_py.compiled.simd import LANES
from ninja_py.compiled.threads import spans
from ninja_py.durable import checksum
from ninja_py.matrices.source import Selection
from ninja_py.nj.clusters import Clusters
from ninja_py.nj.rows.extents import Extents, runs_in_square
from ninja_py.nj.rows.lane_replay import MOST_LEAVES, LaneReplay
from ninja_py.nj.rows.layout import Layout, LayoutSettings, Read
from ninja_py.nj.rows.leaf_rows import CheckedRows
from ninja_py.nj.rows.row_costs import RowCosts
from ninja_py.storage.file_rows import FileRows
from ninja_py.storage.state_file import StateReader, StateWriter, damaged

# Fewer leaves are quicker to catch up one by one.
_FEWEST_LEAVES_FOR_LANES = 4
# As this share of the disk allowance fills, rows of ever larger clusters are left to be rebuilt.
# The rest is for those that cannot be, and for gaps that are too narrow to use.
_CROWDED, _FULL = 0.6, 0.9


@dataclass
class _Stored:
    start: int
    joins: int
    checksum: int = 0
    is_being_read: bool = False
    # The row in the cache, until it has been written.
    unwritten: Array | None = None
    lock: threading.Lock = field(default_factory=threading.Lock)


class CatchingUp(Layout):
    """Each row is written at most once: an old copy stays good, because it can catch up."""

    store_name = "joined"

    def __init__(self, clusters: Clusters, leaves: Selection, settings: LayoutSettings) -> None:
        super().__init__(clusters, leaves, settings)
        self._n, self._written, self._joins_noted = clusters.n, 0, 0
        self._open_store = settings.open_store
        self._store: FileRows | None = None
        self._opening = threading.Lock()
        self._stored: dict[int, _Stored] = {}
        self._disk, self._extents = settings.disk, Extents(settings.disk)
        self._checked = Selection(CheckedRows(leaves, self.leaf_sums)) if leaves.on_disk else leaves
        self._lanes = LaneReplay(clusters, self._checked, self.tuning)
        fewest = self.tuning.fewest_taxa_for_lanes
        if leaves.base.has_cheap_rows:
            fewest = self.tuning.fewest_taxa_for_lanes_of_cheap_rows
        self._lanes_pay = self._n >= fewest
        self._costs, self._rebuilt = RowCosts(self.tuning.fewest_timings), 0

    def tasks(self, wanted: Array, rows_per_task: int) -> list[Array]:
        is_stored = self._is_stored(wanted)
        tasks = super().tasks(wanted[is_stored], rows_per_task)
        others = wanted[~is_stored]
        if not self._lanes_pay:
            return super().tasks(others, rows_per_task) + tasks
        batches = self._lanes.batches(others, may_put_off=True)
        per_task = spans(0, len(batches), max(rows_per_task // LANES, 1))
        tasks += [others[np.concatenate(batches[first:last])] for first, last in per_task]
        urgency = {cluster: k for k, cluster in enumerate(wanted.tolist())}
        return sorted(tasks, key=lambda task: urgency[task.item(0)])

    def are_twins(self, cluster: int, others: Array) -> Array:
        if self._n < self.tuning.fewest_taxa_for_lanes or self.leaves.base.n == self._n:
            return super().are_twins(cluster, others)
        return np.equal(self._lanes.joins.cells_of(others), self._lanes.joins.cells_of(cluster))

    def reader(self, wanted: Array) -> Read:
        is_stored, seen = self._is_stored(wanted), np.zeros(len(wanted), np.int64)
        for cluster in wanted[is_stored].tolist():
            self._stored[cluster].is_being_read = True
        is_lone_leaf, in_lanes = ~is_stored, []
        for batch in self._batches_for_lanes(wanted, np.flatnonzero(~is_stored)):
            in_lanes.append((batch, self._lanes.reader(wanted[batch])))
            is_lone_leaf[batch], seen[batch] = False, self.clusters.joins
            self._rebuilt += int(np.count_nonzero(wanted[batch] >= self._n))

        def read(out: Array, places: Array) -> Array:
            for batch, replay in in_lanes:
                with self._costs.replaying.timing(1):
                    replay(out, places[batch])
            if is_lone_leaf.any():
                self._checked.rows(wanted[is_lone_leaf], out, places[is_lone_leaf])
            for k in np.flatnonzero(is_stored).tolist():
                seen[k] = self._read_joined(wanted.item(k), out[places[k]])
            return seen

        return read

    def after_joins(self, row_of: Callable[[int], Array]) -> None:
        """Free the room of the clusters that have retired."""
        first, self._joins_noted = self._joins_noted, self.clusters.joins
        for cluster in self.clusters.arrays.children[first : self._joins_noted].ravel().tolist():
            if stored := self._stored.pop(cluster, None):
                self._extents.release(stored.start)

    def schedule_write(self, cluster: int, row: Array, joins: int) -> None:
        width = self._n - joins
        if cluster not in self._stored and not self._is_left_to_rebuild(cluster, width):
            if not self._extents.has_room_for(width):
                self._make_room_for(width)
            start = self._extents.take(width)
            self._stored[cluster] = _Stored(start, joins, unwritten=row[None, :width])

    def write_scheduled(self, *clusters: int) -> None:
        for cluster in clusters if self._stored else ():
            stored = self._stored.get(cluster)
            if stored and stored.unwritten is not None:
                self._write(stored)

    def begin_checkpoint(self) -> Callable[[StateWriter], None]:
        scheduled, named = list(self._stored.values()), dict(self._stored)
        # The room of a row that it names is held until the next checkpoint.
        if self._disk.most_rebuilt > 1:
            for cluster in self._stored_but_rebuildable().tolist():
                del named[cluster]
        self._extents.begin_checkpoint(stored.start for stored in named.values())

        def write(state: StateWriter) -> None:
            for stored in scheduled:
                self._write(stored)
            if self._store:
                self._store.sync()
            index = [(cluster, at.start, at.joins, at.checksum) for cluster, at in named.items()]
            state.add("packed_rows", np.array(index, np.int64).reshape(-1, 4))

        return write

    def end_checkpoint(self) -> None:
        self._extents.end_checkpoint()

    def restore(self, state: StateReader) -> None:
        for cluster, start, joins, crc in state["packed_rows"].tolist():
            self._stored[cluster] = _Stored(start, joins, crc)
        widths = {stored.start: self._n - stored.joins for stored in self._stored.values()}
        self._extents = Extents(self._disk, widths)

    def counts(self) -> dict[str, int]:
        return {"joined_row_writes": self._written, "joined_rows_rebuilt": self._rebuilt}

    def _is_stored(self, wanted: Array) -> Array:
        return np.fromiter(map(self._stored.__contains__, wanted.tolist()), bool, len(wanted))

    def _is_left_to_rebuild(self, cluster: int, width: int) -> bool:
        # By its leaves, since a job may be resumed with rows whose copies share no lane.
        if self._lanes.joins.sizes_of(cluster) > MOST_LEAVES:
            return False
        most = max(self._disk.most_rebuilt, self._lanes_to_save_room(width))
        if self._store and self._store.bypass_cache:
            most = max(most, self._costs.lanes_as_slow_as_storing(width))
        return bool(self._lanes.joins.lanes_of(cluster) <= most)

    def _lanes_to_save_room(self, width: int) -> float:
        """The fuller the disk, the more lanes a row is worth."""
        crowding = (self._extents.share_in_use - _CROWDED) / (_FULL - _CROWDED)
        is_full = crowding > 1 or not self._extents.has_room_for(width)
        return MOST_LEAVES if is_full else float(MOST_LEAVES**crowding)

    def _make_room_for(self, width: int) -> None:
        """Give up stored rows that can be rebuilt, those of the smallest clusters first."""
        for cluster in self._stored_but_rebuildable().tolist():
            stored = self._stored[cluster]
            if stored.unwritten is None and not stored.is_being_read:
                self._extents.release(self._stored.pop(cluster).start)
                if self._extents.has_room_for(width):
                    return

    def _stored_but_rebuildable(self) -> Array:
        """Those that take the fewest lanes come first."""
        clusters = np.fromiter(self._stored, np.int64)
        small = clusters[self._lanes.joins.sizes_of(clusters) <= MOST_LEAVES]
        return small[np.argsort(self._lanes.joins.lanes_of(small))]

    def _batches_for_lanes(self, wanted: Array, unstored: Array) -> list[Array]:
        """Of these places in `wanted`, the groups that are worth replaying together."""
        if not self._lanes_pay and not (wanted[unstored] >= self._n).any():
            return []
        return [
            unstored[batch]
            for batch in self._lanes.batches(wanted[unstored])
            if len(batch) >= _FEWEST_LEAVES_FOR_LANES or wanted[unstored[batch]].max() >= self._n
        ]

    def _read_joined(self, cluster: int, out: Array) -> int:
        """Fill `out`, and return how many joins had been made when the row was stored."""
        stored, store = self._stored[cluster], self._opened()
        self._write(stored)
        part = out[None, : self._n - stored.joins]
        with self._costs.reading.timing(part.size):
            for run in runs_in_square(self._n, stored.start, part):
                store.read_part(*run)
        if checksum(part) != stored.checksum:
            raise damaged(store.paths[0].parent, f"joined row {cluster} fails its checksum")
        stored.is_being_read = False
        return stored.joins

    def _write(self, stored: _Stored) -> None:
        with stored.lock:
            if stored.unwritten is not None:
                with self._costs.writing.timing(stored.unwritten.size):
                    for run in runs_in_square(self._n, stored.start, stored.unwritten):
                        self._opened().write_part(*run)
                stored.checksum = checksum(stored.unwritten)
                stored.unwritten = None
                self._written += 1

    def _opened(self) -> FileRows:
        with self._opening:
            self._store = self._store or self._open_store(self._n)
            return self._store
