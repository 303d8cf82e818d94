"""How much disk the joined rows take, and whether there is room for more."""

import numpy as np

from ninja_py.errors import ResourceError
from ninja_py.nj.rows.layout import DiskAllowance
from ninja_py.sizes import KIB, format_size
from ninja_py.storage.state_file import StateReader, StateWriter

# A row may begin and end within a block.
_BLOCK_BYTES = 4 * KIB
# The rest is kept for the rows that cannot be rebuilt.
_SHARE_FOR_ANY_ROW = 0.8


class DiskRoom:
    """The store is sparse: a slot takes as much disk as the widest row that it has held."""

    def __init__(self, n: int, allowance: DiskAllowance) -> None:
        self._allowance, self._whole_row = allowance, 4 * n
        self._bytes_by_slot = np.zeros(n, np.int64)
        self._slots = self.bytes_taken = 0

    def is_short(self, slots_in_use: int, width: int) -> bool:
        """Whether so many slots are nearly all that there can be, with new ones this wide."""
        more = (self._allowance.bytes - self.bytes_taken) / self._bytes_for(width)
        return slots_in_use >= _SHARE_FOR_ANY_ROW * (self._slots + more)

    def take(self, slot: int, width: int) -> None:
        """Raises ResourceError if this row would pass the user's limit."""
        growth = max(self._bytes_for(width) - self._bytes_by_slot.item(slot), 0)
        if self._allowance.is_binding and self.bytes_taken + growth > self._allowance.bytes:
            raise ResourceError(
                f"the rows of this tree's large clusters need more than the "
                f"{format_size(self._allowance.bytes)} that --disk leaves them; raise --disk"
            )
        self._bytes_by_slot[slot] += growth
        self.bytes_taken += growth
        self._slots = max(self._slots, slot + 1)

    def save(self, state: StateWriter) -> None:
        state.add("slot_bytes", self._bytes_by_slot[: self._slots].copy())

    def restore(self, state: StateReader, slots_in_use: int) -> None:
        # Format 1 did not count them.
        has_counts = "slot_bytes" in state
        saved = state["slot_bytes"] if has_counts else np.full(slots_in_use, self._whole_row)
        self._slots, self.bytes_taken = len(saved), int(saved.sum())
        self._bytes_by_slot[: self._slots] = saved

    def _bytes_for(self, width: int) -> int:
        return min(4 * width + 2 * _BLOCK_BYTES, self._whole_row)
