"""The default layout: no column is ever added to a stored row, which catches up when it is read.

Leaf rows stay where the input has them. A joined row goes to a slot on disk if it leaves the cache.
"""

import threading
from collections.abc import Callable
from dataclasses import dataclass, field

import numpy as np

from ninja_py.arrays import Array
from ninja_py.nj.clusters import Clusters
from ninja_py.nj.rows.layout import Layout, LayoutSettings, Read
from ninja_py.nj.rows.slots import Slots
from ninja_py.storage.durable import checksum
from ninja_py.storage.file_rows import FileRows
from ninja_py.storage.rows import RowSource
from ninja_py.storage.state_file import StateReader, StateWriter, damaged


@dataclass
class _Stored:
    slot: int
    joins: int
    checksum: int = 0
    # The row in the cache, until it has been written.
    unwritten: Array | None = None
    lock: threading.Lock = field(default_factory=threading.Lock)


class CatchingUp(Layout):
    """Each row is written at most once: an old copy stays good, because it can catch up."""

    def __init__(self, clusters: Clusters, leaves: RowSource, settings: LayoutSettings) -> None:
        super().__init__(clusters, leaves)
        self._n, self._written, self._joins_noted = clusters.n, 0, 0
        self._open_store = settings.open_store
        self._store: FileRows | None = None
        self._opening = threading.Lock()
        self._stored: dict[int, _Stored] = {}
        self._slots = Slots()

    def reader(self, wanted: Array) -> Read:
        def read(out: Array, places: Array) -> Array:
            is_leaf, seen = wanted < self._n, np.zeros(len(wanted), np.int64)
            if is_leaf.any():
                self.leaves.read(wanted[is_leaf], out, places[is_leaf])
            for k in np.flatnonzero(~is_leaf).tolist():
                seen[k] = self._read_joined(wanted.item(k), out[places[k]])
            return seen

        return read

    def after_joins(self, row_of: Callable[[int], Array]) -> None:
        """Free the slots of the clusters that have retired."""
        first, self._joins_noted = self._joins_noted, self.clusters.joins
        for cluster in self.clusters.arrays.children[first : self._joins_noted].ravel().tolist():
            if stored := self._stored.pop(cluster, None):
                self._slots.release(stored.slot)

    def schedule_write(self, cluster: int, row: Array, joins: int) -> None:
        if cluster not in self._stored:
            slot = self._slots.take()
            self._stored[cluster] = _Stored(slot, joins, unwritten=row[None, : self._n - joins])

    def write_scheduled(self, *clusters: int) -> None:
        for cluster in clusters:
            stored = self._stored.get(cluster)
            if stored and stored.unwritten is not None:
                self._write(stored)

    def begin_checkpoint(self) -> Callable[[StateWriter], None]:
        named = dict(self._stored)
        self._slots.begin_checkpoint(stored.slot for stored in named.values())

        def write(state: StateWriter) -> None:
            for stored in named.values():
                self._write(stored)
            if self._store:
                self._store.sync()
            index = [(cluster, at.slot, at.joins, at.checksum) for cluster, at in named.items()]
            state.add("joined_rows", np.array(index, np.int64).reshape(-1, 4))

        return write

    def end_checkpoint(self) -> None:
        self._slots.end_checkpoint()

    def restore(self, state: StateReader) -> None:
        for cluster, slot, joins, crc in state["joined_rows"].tolist():
            self._stored[cluster] = _Stored(slot, joins, crc)
        self._slots = Slots((stored.slot for stored in self._stored.values()), are_saved=True)

    def counts(self) -> dict[str, int]:
        return {"joined_row_writes": self._written}

    def _read_joined(self, cluster: int, out: Array) -> int:
        """Fill `out`, and return how many joins had been made when the row was stored."""
        stored, store = self._stored[cluster], self._opened()
        self._write(stored)
        part = out[None, : self._n - stored.joins]
        store.read_part(stored.slot, 0, part)
        if checksum(part) != stored.checksum:
            raise damaged(store.paths[0].parent, f"joined row {stored.slot} fails its checksum")
        return stored.joins

    def _write(self, stored: _Stored) -> None:
        with stored.lock:
            if stored.unwritten is not None:
                self._opened().write_part(stored.slot, 0, stored.unwritten)
                stored.checksum = checksum(stored.unwritten)
                stored.unwritten = None
                self._written += 1

    def _opened(self) -> FileRows:
        with self._opening:
            self._store = self._store or self._open_store(self._n)
            return self._store
