"""The join loop, which every search and every store shares."""

from collections.abc import Callable, Generator
from contextlib import closing

from ninja_py.arrays import Array
from ninja_py.methods.clusters import add_up
from ninja_py.methods.matrix import Matrix
from ninja_py.methods.rules import NeighborJoining
from ninja_py.methods.search.base import Search
from ninja_py.storage.rows import sweep
from ninja_py.storage.state_file import StateReader, StateWriter


class Joiner:
    """`survey`, `search.prepare` and `join_all` build the tree; at each yield it can be saved."""

    def __init__(self, matrix: Matrix, search: Search, rule: NeighborJoining, threads: int) -> None:
        self.matrix, self.search, self.clusters = matrix, search, matrix.clusters
        self.surveyed = 0
        self._rule, self._threads = rule, threads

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

    def join_all(
        self, check: Callable[[int, int], None] | None = None
    ) -> Generator[int, None, None]:
        """Join until one cluster is left. `check` sees each pair that the search chose."""
        clusters, matrix, search = self.clusters, self.matrix, self.search
        if clusters.live > 3:
            search.start()
        while clusters.live > 3:
            a, b = search.best_pair()
            if check:
                check(a, b)
            x, y, row = self._join(a, b)
            search.joined(x, y, row)
            if matrix.lookahead and clusters.joins % (matrix.lookahead // 4 + 1) == 0:
                matrix.prefetch(search.leaves_wanted_soon(matrix.lookahead))
            yield clusters.joins
        # Three clusters have one unrooted tree.
        while clusters.live > 1:
            self._join(*sorted(clusters.ids[: clusters.live].tolist())[:2])

    def _join(self, a: int, b: int) -> tuple[int, int, Array]:
        clusters, matrix = self.clusters, self.matrix
        # Catching up is quickest if the younger cluster, which may be brand new, is x.
        older, younger = (a, b) if a < b else (b, a)
        x, y = clusters.columns.item(younger), clusters.columns.item(older)
        row_x, row_y = matrix.row(younger), matrix.row(older)
        clusters.join(x, y, row_x, row_y, *self._rule.blend(x, y, row_x.item(y)))
        matrix.replace(younger, older, clusters.n + clusters.joins - 1)
        return x, y, row_x

    def save(self, state: StateWriter) -> Callable[[StateWriter], None]:
        """Save all but the joined rows; the result writes those, and may run on a thread."""
        self.clusters.save(state)
        state.add("leaf_sums", self.matrix.leaf_sums[: self.surveyed])
        self.search.save(state)
        self._rule.save(state)
        return self.matrix.begin_checkpoint()

    def restore(self, state: StateReader) -> None:
        sums = state["leaf_sums"]
        self.surveyed = len(sums)
        self.matrix.leaf_sums[: self.surveyed] = sums
        self.clusters.restore(state)
        self.matrix.joined.restore(state)
        self.search.restore(state)
        self._rule.restore(state)
