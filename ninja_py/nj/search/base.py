"""What the join loop asks of a search."""

import math
from abc import ABC, abstractmethod
from collections.abc import Generator
from dataclasses import dataclass
from pathlib import Path

import numpy as np

from ninja_py.arrays import Array
from ninja_py.compiled.jit import inline, int64
from ninja_py.nj.clusters import ClusterArrays
from ninja_py.nj.pair_pass import NeighboursWanted
from ninja_py.nj.rows.live_rows import LiveRows
from ninja_py.storage.state_file import StateReader, StateWriter


@dataclass(frozen=True)
class SearchSettings:
    # How many pairs of each row the gate admits at first; None for all.
    admit: int | None
    # For the heaps' buffers.
    heap_bytes: int
    scratch: Path
    threads: int
    # What their runs may fill before they go to disk.
    heap_run_bytes: int = 0


@inline
def delta_of(d: float, x: int, y: int, clusters: ClusterArrays) -> float:
    """δ = d - u_x - u_y of the clusters in columns x and y: the paper's q, over r - 2."""
    return d - (clusters.t[np.uint32(x)] + clusters.t[np.uint32(y)]) * clusters.state["u_factor"]


@inline
def better(delta: float, i: int, j: int, best: float, a: int, b: int) -> tuple[float, int, int]:
    """The lesser (δ, smaller id, larger id), so that no tie depends on the order of looking."""
    if delta <= best:
        low, high = int64(min(i, j)), int64(max(i, j))
        if delta < best or low < a or (low == a and high < b):
            return delta, low, high
    return best, a, b


@inline
def best_live_pair(
    pairs: Array, start: int, stop: int, clusters: ClusterArrays, so_far: tuple[float, int, int]
) -> tuple[int, float, int, int]:
    """Drop the retired of `pairs[start:stop]`; return the new `stop`, and the best so far."""
    at, columns, (best, a, b) = start, clusters.columns, so_far
    while at < stop:
        pair = pairs[np.uint64(at)]
        x, y = columns[pair["i"]], columns[pair["j"]]
        if x | y < 0:
            stop -= 1
            pairs[at] = pairs[stop]
        else:
            delta = delta_of(pair["d"], x, y, clusters)
            best, a, b = better(delta, pair["i"], pair["j"], best, a, b)
            at += 1
    return stop, best, a, b


# ruff: noqa: B027
class Search(ABC):
    """Finds each pair to join. Its choice may depend on the matrix and on nothing else."""

    # About how often it reads a leaf's row.
    reads_of_a_row: float = math.inf

    def __init__(self, live_rows: LiveRows, settings: SearchSettings) -> None:
        self.live_rows, self.clusters, self.settings = live_rows, live_rows.clusters, settings

    @staticmethod
    def bytes_needed(n: int) -> int:
        """Memory that grows faster than n, and cannot be traded for disk."""
        return 0

    def scan_leaves(self, first: int, rows: Array) -> None:
        """Look at a block of leaf rows before any join; on any thread, in any order."""

    def add_leaves(self, first: int, rows: Array) -> None:
        """The same blocks again, in order, on the main thread."""

    def neighbours_wanted(self) -> NeighboursWanted | None:
        """What would serve it as well as seeing the leaf rows, if anything would."""
        return None

    def add_neighbours(self, neighbours: Array) -> None:
        """Those of a `PairPass`, in place of all the blocks."""

    def prepare(self) -> Generator[int, None, None]:
        """A second pass over the leaf rows, if one is needed once their sums are known."""
        yield from ()

    def start(self) -> None:
        """The row sums are known, and joining starts or resumes."""

    @abstractmethod
    def join_some(self, most: int) -> None:
        """Make the next join, and if that is quicker more, up to `most` in all."""

    def wanted_soon(self, count: int) -> Array:
        """A guess at clusters whose rows to fetch ahead of time; the likeliest first."""
        return np.empty(0, np.int64)

    def save(self, state: StateWriter) -> None:
        """Add whatever future choices depend on."""

    def restore(self, state: StateReader) -> None:
        """The reverse of `save`, after the clusters have been restored."""

    @abstractmethod
    def counts(self) -> dict[str, int]:
        """Figures for the report."""

    def close(self) -> None:
        """Release scratch files."""
