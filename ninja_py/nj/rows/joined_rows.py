"""The rows of joined clusters that are on disk: which slot holds what, and when it is free.

A slot that the last durable checkpoint names, or the one being written, is never written over.
"""

import heapq
import threading
from collections.abc import Callable
from dataclasses import dataclass, field

import numpy as np

from ninja_py.arrays import Array
from ninja_py.storage.durable import checksum
from ninja_py.storage.file_rows import FileRows
from ninja_py.storage.state_file import StateReader, StateWriter, damaged


@dataclass
class _Stored:
    slot: int
    joins: int
    checksum: int = 0
    in_checkpoint: bool = False
    # The row in the cache, until it has been written.
    unwritten: Array | None = None
    lock: threading.Lock = field(default_factory=threading.Lock)


class JoinedRows:
    """Each row is written at most once: an old copy stays good, because it can catch up."""

    def __init__(self, n: int, open_store: Callable[[], FileRows]) -> None:
        self.written = 0
        self._n = n
        self._open_store = open_store
        self._store: FileRows | None = None
        self._opening = threading.Lock()
        self._stored: dict[int, _Stored] = {}
        self._free_slots: list[int] = []
        self._slots_used = 0
        self._held_slots: list[int] = []
        self._slots_to_release: list[int] = []

    def promise(self, cluster: int, row: Array, joins: int) -> None:
        """Give the row a slot unless it has one. It must not change until `settle`."""
        if cluster not in self._stored:
            if not self._free_slots:
                self._free_slots.append(self._slots_used)
                self._slots_used += 1
            slot = heapq.heappop(self._free_slots)
            self._stored[cluster] = _Stored(slot, joins, unwritten=row[None, : self._n - joins])

    def settle(self, *clusters: int) -> None:
        """Write these clusters' rows now if they are still to be written; on any thread."""
        for cluster in clusters:
            stored = self._stored.get(cluster)
            if stored and stored.unwritten is not None:
                self._write(stored)

    def read(self, cluster: int, out: Array) -> int:
        """Fill `out`, and return how many joins had been made when the row was stored."""
        stored, store = self._stored[cluster], self._opened()
        self._write(stored)
        part = out[None, : self._n - stored.joins]
        store.read_part(stored.slot, 0, part)
        if checksum(part) != stored.checksum:
            raise damaged(store.paths[0].parent, f"joined row {stored.slot} fails its checksum")
        return stored.joins

    def retire(self, clusters: Array) -> None:
        for cluster in self._stored.keys() & clusters.tolist():
            stored = self._stored.pop(cluster)
            if stored.in_checkpoint:
                self._held_slots.append(stored.slot)
            else:
                heapq.heappush(self._free_slots, stored.slot)

    def begin_checkpoint(self) -> Callable[[StateWriter], None]:
        """Fix which rows a checkpoint names; another thread may call the result to write them."""
        named = dict(self._stored)
        for stored in named.values():
            stored.in_checkpoint = True
        self._slots_to_release += self._held_slots
        self._held_slots = []

        def write(state: StateWriter) -> None:
            for stored in named.values():
                self._write(stored)
            if self._store:
                self._store.sync()
            index = [(cluster, at.slot, at.joins, at.checksum) for cluster, at in named.items()]
            state.add("joined_rows", np.array(index, np.int64).reshape(-1, 4))

        return write

    def end_checkpoint(self) -> None:
        """The checkpoint is durable, so the slots that only older ones name are free."""
        while self._slots_to_release:
            heapq.heappush(self._free_slots, self._slots_to_release.pop())

    def restore(self, state: StateReader) -> None:
        for cluster, slot, joins, crc in state["joined_rows"].tolist():
            self._stored[cluster] = _Stored(slot, joins, crc, in_checkpoint=True)
        taken = {stored.slot for stored in self._stored.values()}
        self._slots_used = max(taken, default=-1) + 1
        self._free_slots = [slot for slot in range(self._slots_used) if slot not in taken]

    def _write(self, stored: _Stored) -> None:
        with stored.lock:
            if stored.unwritten is not None:
                self._opened().write_part(stored.slot, 0, stored.unwritten)
                stored.checksum = checksum(stored.unwritten)
                stored.unwritten = None
                self.written += 1

    def _opened(self) -> FileRows:
        with self._opening:
            self._store = self._store or self._open_store()
            return self._store
