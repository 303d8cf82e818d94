"""External-memory array heaps: many min-heaps that share one scratch file.

Each heap has a buffer in memory, a binary heap that kernels `push` to and `pop` from. A full
buffer spills its larger half as a sorted run. Runs are merged level by level, and their head
blocks come back into the buffer when their keys are wanted. Blocks lie in memory that all the
heaps share, and on disk once that is full. Kernels do no I/O: they stop when a buffer is full,
or when `floors` says that a run holds a wanted key.
"""

import sys
from collections import deque
from collections.abc import Callable, Iterable, Iterator
from dataclasses import dataclass, field
from functools import cached_property
from pathlib import Path
from typing import BinaryIO, NamedTuple

import numpy as np

from ninja_py.arrays import Array, lazy_zeros
from ninja_py.compiled.jit import inline, kernel
from ninja_py.durable import checksum, naming, read_scratch, scratch_file, write_at
from ninja_py.errors import WorkdirError

ENTRY = np.dtype([("key", "f4"), ("d", "f4"), ("i", "u4"), ("j", "u4")], align=True)

_BLOCKS_PER_BUFFER = 4
# Each level rewrites every entry, so large buffers merge many runs at once.
_FEWEST_RUNS_PER_LEVEL, _MOST_RUNS_PER_LEVEL, _ENTRIES_PER_MERGED_RUN = 8, 64, 48
# Small blocks are handled in groups of about this many entries, since each call to numpy costs.
_ENTRIES_PER_GROUP = 1 << 16
# The bytes of a `_Block` and its numbers.
_BLOCK_RECORD = 256


@inline
def put(entries: Array, at: int, key: float, d: float, i: int, j: int) -> None:
    entry = entries[at]
    entry["key"], entry["d"], entry["i"], entry["j"] = key, d, i, j


@inline
def push(buffer: Array, size: int, key: float, d: float, i: int, j: int) -> None:
    """Add an entry to the binary heap `buffer[:size]`."""
    at = size
    while at > 0 and buffer[(at - 1) >> 1]["key"] > key:
        buffer[at] = buffer[(at - 1) >> 1]
        at = (at - 1) >> 1
    put(buffer, at, key, d, i, j)


@inline
def pop(buffer: Array, size: int) -> None:
    """Remove the first entry of the binary heap `buffer[:size]`."""
    last = size - 1
    key = buffer[last]["key"]
    at, child = 0, 1
    while child < last:
        child += buffer[child + 1]["key"] < buffer[child]["key"]
        if buffer[child]["key"] >= key:
            break
        buffer[at] = buffer[child]
        at, child = child, 2 * child + 1
    buffer[at] = buffer[last]


@kernel
def _push_each(buffer: Array, size: int, entries: Array) -> None:
    for k, entry in enumerate(entries):
        push(buffer, size + k, entry["key"], entry["d"], entry["i"], entry["j"])


class _Block(NamedTuple):
    place: int
    is_on_disk: bool
    size: int
    first_key: float
    checksum: int


@dataclass
class _Run:
    level: int
    blocks: deque[_Block]


@dataclass
class _Places:
    """Numbers below `most`. Those that were given back are used first, so few are ever touched."""

    most: int
    touched: int = 0
    free: list[int] = field(default_factory=list)

    @property
    def are_all_taken(self) -> bool:
        return self.touched == self.most and not self.free

    def take(self) -> int:
        if self.free:
            return self.free.pop()
        self.touched += 1
        return self.touched - 1


class ArrayHeaps:
    """`count` heaps with buffers of `capacity` entries, and `run_bytes` of memory for their runs.

    `keep` filters an array of entries down to those still wanted; the others are dropped
    whenever they pass through here.
    """

    def __init__(
        self,
        count: int,
        capacity: int,
        folder: Path,
        keep: Callable[[Array], Array],
        run_bytes: int = 0,
    ) -> None:
        self.buffers = lazy_zeros((count, capacity), ENTRY)
        self.sizes = np.zeros(count, np.int64)
        # The smallest key in a run, and the smallest key anywhere, of each heap.
        self.floors = np.full(count, np.inf, np.float32)
        self.heads = np.full(count, np.inf, np.float32)
        self.spills = self.merges = 0
        # What each heap has put on disk, by spilling and by merging, and on how many levels.
        self.runs_written, self.bytes_written, self.levels = np.zeros((3, count), np.int64)
        self._capacity = capacity
        self._block_size = capacity // _BLOCKS_PER_BUFFER
        self._runs_per_level = min(
            max(capacity // _ENTRIES_PER_MERGED_RUN, _FEWEST_RUNS_PER_LEVEL), _MOST_RUNS_PER_LEVEL
        )
        self._blocks_per_group = max(min(_ENTRIES_PER_GROUP // self._block_size, capacity // 16), 1)
        self._runs: list[list[_Run]] = [[] for _ in range(count)]
        self._keep = keep
        self._folder = folder
        self._file: BinaryIO | None = None
        self._on_disk = _Places(sys.maxsize)
        self._in_memory = _Places(run_bytes // (self._block_size * ENTRY.itemsize + _BLOCK_RECORD))

    def make_room(self, heap: int) -> None:
        """Leave the buffer at most half full."""
        entries = _by_key(self._keep(self.buffers[heap, : self.sizes[heap]]))
        half = self._capacity // 2
        if len(entries) > half:
            self.spills += 1
            self._add_run(heap, 0, [entries[half:]])
        # A sorted array is a binary heap already.
        held = entries[:half]
        self.buffers[heap, : len(held)].view(np.uint8)[:] = held.view(np.uint8)
        self._note_size(heap, len(held))

    def refill(self, heap: int) -> None:
        """Bring the block with the smallest key of any run into the buffer."""
        if self.sizes[heap] + self._block_size > self._capacity:
            self.make_room(heap)
        runs = self._runs[heap]
        if runs:
            run = min(runs, key=lambda run: run.blocks[0].first_key)
            block = self._take([run.blocks.popleft()])
            self._runs[heap] = [run for run in runs if run.blocks]
            _push_each(self.buffers[heap], int(self.sizes[heap]), block)
            self._note_size(heap, self.sizes[heap] + len(block))

    def entries(self) -> Iterator[Array]:
        """Every wanted entry of every heap, a batch at a time, leaving them in place."""
        for heap, runs in enumerate(self._runs):
            if self.sizes[heap]:
                yield self._keep(self.buffers[heap, : self.sizes[heap]])
            yield from map(self._read, self._in_groups(_blocks_of(runs)))

    def drain(self) -> Iterator[Array]:
        """Empty every heap at once; the batches may be pushed again as they come."""
        held = [self._keep(self.buffers[h, : self.sizes[h]]) for h in np.flatnonzero(self.sizes)]
        blocks = [block for runs in self._runs for block in _blocks_of(runs)]
        self._runs = [[] for _ in self._runs]
        self.sizes[:] = 0
        self.floors[:] = self.heads[:] = np.inf

        def batches() -> Iterator[Array]:
            while held:
                yield held.pop()
            yield from map(self._take, self._in_groups(blocks))

        return batches()

    def close(self) -> None:
        vars(self).pop("_memory", None)
        if self._file:
            self._file.close()

    @cached_property
    def _memory(self) -> Array:
        """Mapped only if a heap ever spills."""
        return lazy_zeros((self._in_memory.most, self._block_size * ENTRY.itemsize), np.uint8)

    def _note_size(self, heap: int, size: int) -> None:
        self.sizes[heap] = size
        floor = min((run.blocks[0].first_key for run in self._runs[heap]), default=np.inf)
        self.floors[heap] = floor
        self.heads[heap] = min(floor, self.buffers[heap, 0]["key"]) if size else floor

    def _add_run(self, heap: int, level: int, batches: Iterable[Array]) -> None:
        blocks = deque(map(self._write, self._in_blocks(batches)))
        if blocks:
            self._runs[heap].append(_Run(level, blocks))
        if written := sum(block.size for block in blocks if block.is_on_disk):
            self.runs_written[heap] += 1
            self.bytes_written[heap] += ENTRY.itemsize * written
            self.levels[heap] = max(self.levels[heap], level + 1)
        peers = [run for run in self._runs[heap] if run.level == level]
        if len(peers) == self._runs_per_level:
            self.merges += 1
            self._runs[heap] = [run for run in self._runs[heap] if run.level != level]
            self._add_run(heap, level + 1, self._merged(peers))

    def _merged(self, runs: list[_Run]) -> Iterator[Array]:
        """The runs' entries in order. What lies below every unread block is final."""
        groups = self._in_groups(sorted(_blocks_of(runs), key=lambda block: block.first_key))
        floors = [group[0].first_key for group in groups[1:]] + [np.inf]
        waiting = np.empty(0, ENTRY)
        for group, floor in zip(groups, floors, strict=True):
            waiting = _by_key(_joined(waiting, self._take(group)))
            final = np.searchsorted(waiting["key"], np.float32(floor), side="right")
            yield waiting[:final]
            waiting = waiting[final:]

    def _in_groups(self, blocks: list[_Block]) -> list[list[_Block]]:
        size = self._blocks_per_group
        return [blocks[first : first + size] for first in range(0, len(blocks), size)]

    def _in_blocks(self, batches: Iterable[Array]) -> Iterator[Array]:
        rest = np.empty(0, ENTRY)
        for batch in batches:
            rest = _joined(rest, batch)
            while len(rest) >= self._block_size:
                yield rest[: self._block_size]
                rest = rest[self._block_size :]
        if len(rest):
            yield rest

    def _write(self, entries: Array) -> _Block:
        raw, first_key = entries.view(np.uint8), float(entries["key"][0])
        if not self._in_memory.are_all_taken:
            place = self._in_memory.take()
            self._memory[place, : len(raw)] = raw
            return _Block(place, False, len(entries), first_key, 0)
        self._file = self._file or scratch_file(self._folder)
        place = self._on_disk.take()
        with naming(self._folder):
            write_at(self._file.fileno(), raw, place * self._block_size * ENTRY.itemsize)
        return _Block(place, True, len(entries), first_key, checksum(raw))

    def _read(self, blocks: list[_Block]) -> Array:
        """The wanted entries of these blocks."""
        return self._keep(_joined(*map(self._read_block, blocks)))

    def _read_block(self, block: _Block) -> Array:
        if not block.is_on_disk:
            return self._memory[block.place, : block.size * ENTRY.itemsize]
        assert self._file is not None
        offset = block.place * self._block_size * ENTRY.itemsize
        raw = read_scratch(self._file, self._folder, block.size * ENTRY.itemsize, np.uint8, offset)
        if checksum(raw) != block.checksum:
            raise WorkdirError(
                f"{self._folder}: a heap run came back damaged from this disk; "
                "check the disk, then run the command again"
            )
        return raw

    def _take(self, blocks: list[_Block]) -> Array:
        """Like `_read`, and their places are free again."""
        entries = self._read(blocks)
        for block in blocks:
            (self._on_disk if block.is_on_disk else self._in_memory).free.append(block.place)
        return entries


def _blocks_of(runs: list[_Run]) -> list[_Block]:
    return [block for run in runs for block in run.blocks]


def _joined(*parts: Array) -> Array:
    """As bytes, because numpy copies records one field at a time."""
    return np.concatenate([part.view(np.uint8) for part in parts]).view(ENTRY)


def _by_key(entries: Array) -> Array:
    """Sorting integers that hold a key and a place is several times quicker than `argsort`."""
    bits = entries["key"].view(np.int32).astype(np.int64)
    # A negative float's bits fall as it rises.
    bits ^= bits >> 32 & 0x7FFFFFFF
    bits <<= 32
    bits |= np.arange(len(entries))
    bits.sort()
    bits &= 0xFFFFFFFF
    return entries.take(bits)
