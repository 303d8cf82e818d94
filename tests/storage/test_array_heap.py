import heapq
import os
from contextlib import closing
from pathlib import Path

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from ninja_py.errors import WorkdirError
from ninja_py.storage.array_heap import ArrayHeaps, pop, push


class OneHeap:
    """Drives a heap as the kernels do."""

    def __init__(self, keep=lambda entries: entries.copy(), run_bytes=0):
        self.heaps = ArrayHeaps(1, 8, Path(), keep, run_bytes)
        self.close = self.heaps.close

    def push(self, key, label=0):
        heaps = self.heaps
        if heaps.sizes[0] == 8:
            heaps.make_room(0)
        push(heaps.buffers[0], int(heaps.sizes[0]), key, key, label, 0)
        heaps.sizes[0] += 1

    def pop(self):
        heaps, buffer = self.heaps, self.heaps.buffers[0]
        while heaps.sizes[0] == 0 or buffer[0]["key"] > heaps.floors[0]:
            heaps.refill(0)
        key = float(buffer[0]["key"])
        pop(buffer, int(heaps.sizes[0]))
        heaps.sizes[0] -= 1
        return key


@given(st.lists(st.none() | st.integers(-20, 20), max_size=400), st.integers(0, 5000))
def test_it_behaves_like_heapq(operations, run_bytes):
    twin = []
    with closing(OneHeap(run_bytes=run_bytes)) as heap:
        for key in operations:
            if key is not None:
                heap.push(key)
                heapq.heappush(twin, key)
            elif twin:
                assert heap.pop() == heapq.heappop(twin)
        assert [heap.pop() for _ in twin] == sorted(twin)


def test_runs_merge_level_by_level_and_leave_no_file():
    keys = np.random.default_rng(0).integers(0, 1000, 3000).tolist()
    with closing(OneHeap()) as heap:
        for key in keys:
            heap.push(key)
        assert heap.heaps.levels.max() == 4
        assert heap.heaps.runs_written[0] == heap.heaps.spills + heap.heaps.merges
        # A spill writes half a buffer, and each merge its eight runs again.
        spills = heap.heaps.spills
        entries = sum(spills // 8**level * 8**level * 4 for level in range(4))
        assert heap.heaps.bytes_written[0] == 16 * entries
        assert sorted(np.concatenate(list(heap.heaps.entries()))["key"]) == sorted(keys)
        assert [heap.pop() for _ in keys] == sorted(keys)
        assert os.listdir() == []


def test_runs_fill_their_memory_before_the_disk_and_use_it_again():
    with closing(OneHeap(run_bytes=10_000)) as heap:
        for count in (40, 40, 40, 40, 400):
            assert heap.heaps.bytes_written[0] == 0
            for key in range(count):
                heap.push(key)
            assert [heap.pop() for _ in range(count)] == list(range(count))
        assert heap.heaps.bytes_written[0] > 0


def test_unwanted_entries_are_dropped():
    with closing(OneHeap(lambda entries: entries[entries["i"] % 2 == 0])) as heap:
        for key in range(200):
            heap.push(key, label=key)
        assert sorted(np.concatenate(list(heap.heaps.drain()))["key"]) == list(range(0, 200, 2))
        assert list(heap.heaps.entries()) == []


def test_a_damaged_run_is_noticed():
    with closing(OneHeap()) as heap:
        for key in range(20):
            heap.push(key)
        os.pwrite(heap.heaps._file.fileno(), b"\xff", 5)
        with pytest.raises(WorkdirError, match="heap run came back damaged"):
            list(heap.heaps.entries())
