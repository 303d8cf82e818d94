"""Distances from tallies that add up over blocks of sites.

Tallies are whole numbers, so their sums do not depend on how the sites are cut into blocks.
"""

import sys
from abc import ABC, abstractmethod
from collections.abc import Iterator
from typing import Protocol

import numpy as np
from numpy.typing import DTypeLike

from ninja_py.arrays import Array, aligned_zeros
from ninja_py.compiled.simd import padded
from ninja_py.compiled.threads import spans
from ninja_py.matrices.source import DistanceSource
from ninja_py.sizes import MIB

# Rows go through the packed data in groups, which shares the cost of fetching it from memory.
_GROUP_BYTES, _FEWEST_ROWS_IN_A_GROUP, _MOST_ROWS_IN_A_GROUP = 8 * MIB, 12, 64


def rows_in_a_group(row_bytes: int) -> int:
    return min(max(_GROUP_BYTES // row_bytes, _FEWEST_ROWS_IN_A_GROUP), _MOST_ROWS_IN_A_GROUP)


class SiteBlock(Protocol):
    def add(self, wanted: Array, width: int, sums: Array) -> None:
        """Add tally k of the pair (`wanted[r]`, j) to `sums[r, k, j]`, for each j below `width`.

        Any number of threads may call this at once.
        """


class SiteBlocks(ABC):
    """The packed data of `n` distinct taxa, with `kinds` tallies of type `dtype` for each pair."""

    n: int
    kinds: int
    dtype: DTypeLike
    # The most memory that making and holding one block takes.
    block_bytes: int

    @abstractmethod
    def __len__(self) -> int:
        """How many blocks there are. Where they are cut must not depend on the budget."""

    @abstractmethod
    def blocks(self, first: int) -> Iterator[SiteBlock]:
        """The blocks from this one on. Each is let go before the next is asked for."""

    @abstractmethod
    def distances(self, wanted: Array, width: int, sums: Array, out: Array) -> None:
        """Turn sums over all blocks into `out[r, :width]`, with 0 for a taxon and itself."""

    @property
    def row_bytes(self) -> int:
        """The size of one row's sums."""
        return self.kinds * padded(self.n) * np.dtype(self.dtype).itemsize

    @property
    def rows_in_a_group(self) -> int:
        return rows_in_a_group(self.row_bytes)

    def new_sums(self, rows: int) -> Array:
        return aligned_zeros((rows, self.kinds, padded(self.n)), self.dtype)


class RowsFromBlocks(DistanceSource):
    """Rows computed whenever they are wanted.

    Unless the blocks are all in memory, each call makes them anew, and only one may run at a time.
    """

    reads_columns_apart = True

    def __init__(self, blocks: SiteBlocks, are_held: bool = True) -> None:
        self.n, self.width, self._blocks = blocks.n, blocks.n, blocks
        self.rows_at_once = 1 if are_held else sys.maxsize

    def rows(self, wanted: Array, out: Array, places: Array) -> None:
        blocks, width = self._blocks, min(out.shape[1], self.n)
        height = min(blocks.rows_in_a_group, max(len(wanted), 1))
        all_sums, rows = blocks.new_sums(height), np.empty((height, width), np.float32)
        for start, stop in spans(0, len(wanted), height):
            group, sums = wanted[start:stop].astype(np.int64), all_sums[: stop - start]
            if start:
                sums[:, :, : padded(width)] = 0
            for block in blocks.blocks(0):
                block.add(group, width, sums)
            blocks.distances(group, width, sums, rows)
            out[places[start:stop], :width] = rows[: stop - start]
