"""The join loop, which every search and every store shares."""

from collections.abc import Callable, Generator
from contextlib import closing

from ninja_py.arrays import Array
from ninja_py.nj.audit import Audit
from ninja_py.nj.clusters import add_up
from ninja_py.nj.rows.matrix import Matrix
from ninja_py.nj.search.base import Search
from ninja_py.storage.rows import sweep
from ninja_py.storage.state_file import StateReader, StateWriter

# Between runs of joins the job reports progress, and can be saved or stopped.
_LEAST_STOPS = 32
_ROWS_AHEAD_PER_JOIN = 8


class Joiner:
    """`survey`, `search.prepare` and `join_all` build the tree; at each yield it can be saved."""

    def __init__(self, matrix: Matrix, search: Search, threads: int) -> None:
        self.matrix, self.search, self.clusters = matrix, search, matrix.clusters
        self.surveyed = 0
        self._threads = threads

    def survey(self) -> Generator[int, None, None]:
        """Read every leaf row once, for its sum and for the search."""
        clusters, matrix, search = self.clusters, self.matrix, self.search
        if self.surveyed == clusters.n:
            return

        def examine(first: int, rows: Array) -> float:
            search.examine(first, rows)
            return add_up(rows, matrix.leaf_sums[first:])

        with closing(sweep(matrix.leaves, examine, self._threads, self.surveyed)) as blocks:
            for first, rows, largest in blocks:
                search.take_in(first, rows)
                self.surveyed = first + len(rows)
                clusters.t[first : self.surveyed] = matrix.leaf_sums[first : self.surveyed]
                clusters.largest_distance = max(clusters.largest_distance, largest)
                yield self.surveyed

    def join_all(self, audit: Audit | None = None) -> Generator[int, None, None]:
        """Join until one cluster is left."""
        clusters, matrix, search = self.clusters, self.matrix, self.search
        stride = max(min(clusters.n // _LEAST_STOPS, matrix.lookahead // _ROWS_AHEAD_PER_JOIN), 1)
        prefetch_at = 0
        if clusters.live > 3:
            search.start()
        while clusters.live > 3:
            if clusters.joins >= prefetch_at:
                matrix.prefetch(search.wanted_soon(matrix.lookahead))
                prefetch_at = clusters.joins + matrix.lookahead // _ROWS_AHEAD_PER_JOIN
            unchecked = audit.joins_before_the_next() if audit else stride
            if audit and not unchecked:
                audit.check(lambda: search.join_some(1))
            else:
                search.join_some(min(stride, unchecked, clusters.live - 3))
            yield clusters.joins
        # Three clusters have one unrooted tree.
        while clusters.live > 1:
            matrix.join(*sorted(clusters.ids[: clusters.live].tolist())[:2])

    def save(self, state: StateWriter) -> Callable[[StateWriter], None]:
        """Save all but the joined rows; the result writes those, and may run on a thread."""
        self.clusters.save(state)
        state.add("leaf_sums", self.matrix.leaf_sums[: self.surveyed])
        self.search.save(state)
        return self.matrix.begin_checkpoint()

    def restore(self, state: StateReader) -> None:
        sums = state["leaf_sums"]
        self.surveyed = len(sums)
        self.matrix.leaf_sums[: self.surveyed] = sums
        self.clusters.restore(state)
        self.matrix.joined.restore(state)
        self.search.restore(state)
