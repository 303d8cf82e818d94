"""The join loop, which every rule, search and layout shares."""

from collections.abc import Callable, Generator
from contextlib import closing

import numpy as np

from ninja_py.arrays import Array
from ninja_py.matrices.capped import CappedPairs
from ninja_py.matrices.passes import sweep
from ninja_py.nj.audit import Audit
from ninja_py.nj.pair_pass import PairPass
from ninja_py.nj.rows.leaf_rows import add_up
from ninja_py.nj.rows.live_rows import LiveRows
from ninja_py.nj.search.base import Search
from ninja_py.storage.state_file import StateReader, StateWriter

# Between runs of joins the job reports progress, and can be saved or stopped.
_LEAST_STOPS = 32
# Each round of fetching has its cost in Python. With fewer, more rows are wanted unforeseen.
_ROWS_AHEAD_PER_JOIN = 4


class Joiner:
    """`sum_rows`, `search.prepare` and `join_all` build the tree; at each yield it can be saved."""

    def __init__(
        self, live_rows: LiveRows, search: Search, threads: int, capped: CappedPairs
    ) -> None:
        self.live_rows, self.search, self.clusters = live_rows, search, live_rows.clusters
        self.rows_summed, layout = 0, live_rows.layout
        self._sums, self._threads, self._capped = layout.leaf_sums, threads, capped
        wanted = None if layout.disk_bytes_per_pair else search.neighbours_wanted()
        self._pair_pass = wanted and PairPass.if_quicker(
            live_rows.leaves, wanted, capped.cap, layout.tuning
        )

    @property
    def share_summed(self) -> int:
        """How far the first pass has come, out of n."""
        if self._pair_pass:
            return int(self._pair_pass.share_done * (self.clusters.n - 1))
        return self.rows_summed

    def sum_rows(self) -> Generator[int, None, None]:
        """The first pass, for the row sums and for the search; yield `share_summed`."""
        if self._pair_pass:
            yield from self._sum_by_pairs(self._pair_pass)
        elif self.rows_summed < self.clusters.n:
            yield from self.sum_by_rows(lambda *_: True)

    def _sum_by_pairs(self, pair_pass: PairPass) -> Generator[int, None, None]:
        for _ in pair_pass.run(self._threads):
            yield self.share_summed
        self.search.add_neighbours(pair_pass.neighbours)
        self._sums[:], self._pair_pass = pair_pass.sums, None
        self._capped.take(pair_pass.capped, self.clusters.n)
        self._note_sums(self.clusters.n, pair_pass.largest_distance)

    def sum_by_rows(self, accept: Callable[[int, Array], bool]) -> Generator[int, None, None]:
        """The first pass by whole rows. It ends early, at a block that `accept` does not."""

        def scan(first: int, rows: Array) -> float | None:
            if not accept(first, rows):
                return None
            self.search.scan_leaves(first, rows)
            self.live_rows.layout.take_leaves(first, rows)
            return add_up(rows, self._sums[first:])

        self._pair_pass = None
        with closing(sweep(self.live_rows.leaves, scan, self._threads, self.rows_summed)) as blocks:
            for first, rows, largest in blocks:
                if largest is None:
                    return
                self.search.add_leaves(first, rows)
                self._capped.count(first, rows, largest)
                self._note_sums(first + len(rows), largest)
                yield self.rows_summed

    def _note_sums(self, done: int, largest_distance: float) -> None:
        first, self.rows_summed = self.rows_summed, done
        if self.clusters.rule.uses_row_sums:
            self.clusters.t[first:done] = self._sums[first:done]
        self.clusters.note_distance(largest_distance)

    def join_all(self, audit: Audit | None = None) -> Generator[int, None, None]:
        """Join until one cluster is left; yield the number of joins now and then."""
        clusters, live_rows, search = self.clusters, self.live_rows, self.search
        prefetch_every, prefetch_at = live_rows.lookahead // _ROWS_AHEAD_PER_JOIN, 0
        stride = min(clusters.n // _LEAST_STOPS, prefetch_every) or 1
        if clusters.live > clusters.too_few_to_search:
            search.start()
            if live_rows.holds_all:
                live_rows.prefetch(clusters.ids[: clusters.live].astype(np.int64))
        while (left := clusters.live - clusters.too_few_to_search) > 0:
            if clusters.joins >= prefetch_at and not live_rows.holds_all:
                live_rows.prefetch(search.wanted_soon(live_rows.lookahead))
                prefetch_at = clusters.joins + prefetch_every
            unchecked = audit.joins_before_the_next() if audit else stride
            if audit and not unchecked:
                audit.check(lambda: search.join_some(1))
            else:
                search.join_some(min(stride, unchecked, left))
            yield clusters.joins
        while clusters.live > 1:
            live_rows.join(*sorted(clusters.ids[: clusters.live].tolist())[:2])

    def save(self, state: StateWriter) -> Callable[[StateWriter], None]:
        """Save all but the joined rows; the result writes those, and may run on a thread."""
        self.clusters.save(state)
        state.add("leaf_sums", self._sums[: self.rows_summed])
        state.add("capped", self._capped.counts)
        state.facts["capped_rows"] = self._capped.rows_done
        if self._pair_pass:
            self._pair_pass.save(state)
        self.search.save(state)
        return self.live_rows.begin_checkpoint()

    def restore(self, state: StateReader) -> None:
        sums = state["leaf_sums"]
        self.rows_summed = len(sums)
        self._sums[: len(sums)] = sums
        self._capped.take(state["capped"], state.facts["capped_rows"])
        if self.rows_summed:
            # The first pass is over, or goes on by whole rows as it began.
            self._pair_pass = None
        elif self._pair_pass:
            self._pair_pass.restore(state)
        self.clusters.restore(state)
        self.live_rows.layout.restore(state)
        self.search.restore(state)
