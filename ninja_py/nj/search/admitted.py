"""NINJA's search over the admitted pairs (Wheeler 2009, section 5).

Clusters are binned by u. A pair waits in the heap of its two bins, keyed by d, until the
d-filter lets it through to the pool, which is scanned at every join. An overfull pool moves to
a new heap of the candidate chain, keyed by δ, and the q-filter lets pairs back. Pairs of retired
clusters are dropped when met. The result is the least (δ, ids), wherever each pair was kept.

Both filters need to know how far any u in a group may have risen. Instead of a pass over all
clusters at every join, they add the drift to bounds that are tightened when they leak.
"""

from collections.abc import Iterator
from functools import partial

import numpy as np

from ninja_py.arrays import Array, lazy_zeros, record
from ninja_py.compiled.jit import kernel
from ninja_py.nj.clusters import Clusters
from ninja_py.nj.search.base import SearchSettings
from ninja_py.nj.search.filters import (
    BIN_PAIRS,
    BINS,
    CHAIN,
    HEAPS,
    LINK,
    MEMBER,
    NO_LINK,
    NOTHING,
    REFILL,
    ROOM,
    PairArrays,
    push_all,
)
from ninja_py.storage.array_heap import ENTRY, ArrayHeaps

_POOL_LIMIT = 2048
_REBUILD_AT_SHARE = 0.5


class AdmittedPairs:
    """The kernels of `filters` and `upkeep` work on `arrays`. If they stop, call `do_upkeep`."""

    def __init__(self, clusters: Clusters, settings: SearchSettings) -> None:
        n = clusters.n
        self._clusters = clusters
        # A rebuild holds the buffers' contents twice.
        capacity = max(8, min(settings.heap_bytes // (2 * HEAPS * ENTRY.itemsize), n * n))
        # No more than all pairs could fill: a limit on address space counts untouched memory too.
        run_bytes = min(settings.heap_run_bytes, ENTRY.itemsize * n * n)
        self._heaps = heaps = ArrayHeaps(
            HEAPS, capacity, settings.scratch, partial(_live, clusters.columns), run_bytes
        )
        self._pool = np.zeros(max(64, min(8 * capacity, 16 * _POOL_LIMIT)), ENTRY)
        pool_limit = min(_POOL_LIMIT, len(self._pool) // 4)
        self._state = record(
            need=NOTHING, heap=0, staged=0, pushed=0, open_link=NO_LINK,
            is_rebuild_due=0, are_bounds_due=0, are_bounds_exact=0,
            pooled=0, scanned=0, pool_limit=pool_limit, least_pool_limit=pool_limit,
            delta=np.inf, a=0, b=0, lowest_u=0.0, bins_per_u=0.0, rebuild_at=0, tighten_at=0,
            admitted=0, viewed=0, popped=0, links_made=0,
        )  # fmt: skip
        self.arrays = PairArrays(
            staged=np.zeros(2 * n, ENTRY),
            pool=self._pool,
            buffers=heaps.buffers,
            sizes=heaps.sizes,
            floors=heaps.floors,
            heads=heaps.heads,
            bin_of=np.zeros(2 * n, np.uint8),
            u_bounds=np.zeros(BINS + CHAIN),
            chain=np.zeros(CHAIN, LINK),
            members=lazy_zeros((CHAIN, n), MEMBER),
            marks=np.zeros(2 * n, np.int64),
            state=self._state,
        )
        self._rebuilds = 0

    def admit(self, entries: Array) -> None:
        self._state["admitted"] += len(entries)
        self._insert(entries)

    def do_upkeep(self) -> None:
        """Do what the last kernel stopped for."""
        state = self._state
        if state["need"] == ROOM:
            self._heaps.make_room(int(state["heap"]))
        elif state["need"] == REFILL:
            self._heaps.refill(int(state["heap"]))
        else:
            self.rebuild(self._clusters.t)

    def rebuild(self, t: Array) -> None:
        """Bin the clusters afresh by these row sums, and put every pair back in its bins' heap."""
        clusters, state = self._clusters, self._state
        u = t[: clusters.live] * clusters.state["u_factor"]
        state["lowest_u"], spread = u.min(), np.ptp(u)
        state["bins_per_u"] = BINS / spread if spread > 1e-300 else 0.0
        bins = np.minimum((u - state["lowest_u"]) * state["bins_per_u"], BINS - 1)
        self.arrays.bin_of[clusters.ids[: clusters.live]] = bins
        batches = self._heaps.drain()
        self._insert(self._pool[: state["pooled"]])
        for batch in batches:
            self._insert(batch)
        state["pooled"] = state["scanned"] = 0
        self.arrays.chain[:] = 0
        # Until they are tightened, the bounds hold nothing back.
        self.arrays.u_bounds[:] = np.inf
        state["is_rebuild_due"], state["are_bounds_due"] = False, True
        state["rebuild_at"] = int(clusters.live * _REBUILD_AT_SHARE)
        self._rebuilds += 1

    def entries(self) -> Iterator[Array]:
        """Every admitted pair that is still live."""
        yield _live(self._clusters.columns, self._pool[: self._state["pooled"]])
        yield from self._heaps.entries()

    def counts(self) -> dict[str, int]:
        runs, written = self._heaps.runs_written, self._heaps.bytes_written
        return {
            "pairs_admitted": int(self._state["admitted"]),
            "pairs_viewed": int(self._state["viewed"]),
            "heap_spills": self._heaps.spills,
            "heap_merges": self._heaps.merges,
            "heap_levels": int(self._heaps.levels.max()),
            "bin_pair_heap_runs": int(runs[:BIN_PAIRS].sum()),
            "bin_pair_heap_bytes": int(written[:BIN_PAIRS].sum()),
            "bin_pair_heap_levels": int(self._heaps.levels[:BIN_PAIRS].max()),
            "candidate_heaps": int(self._state["links_made"]),
            "candidate_heap_runs": int(runs[BIN_PAIRS:].sum()),
            "candidate_heap_bytes": int(written[BIN_PAIRS:].sum()),
            "candidate_heap_levels": int(self._heaps.levels[BIN_PAIRS:].max()),
            "rebuilds": self._rebuilds,
        }

    def close(self) -> None:
        self._heaps.close()

    def _insert(self, entries: Array) -> None:
        done, full = push_all(self.arrays, entries, 0)
        while done < len(entries):
            self._heaps.make_room(full)
            done, full = push_all(self.arrays, entries, done)


def _live(columns: Array, entries: Array) -> Array:
    kept = np.empty(len(entries), ENTRY)
    return kept[: _copy_live(columns, entries, kept)]


@kernel
def _copy_live(columns: Array, entries: Array, kept: Array) -> int:
    count = 0
    for entry in entries:
        kept[count] = entry
        count += (columns[entry["i"]] | columns[entry["j"]]) >= 0
    return count
