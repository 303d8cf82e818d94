"""Filling a store from a reader of a matrix, and making it symmetric."""

import math
from collections.abc import Callable, Iterator
from contextlib import closing, nullcontext
from dataclasses import asdict
from typing import Any

import numpy as np

from ninja_py.arrays import Array
from ninja_py.durable import checksum
from ninja_py.errors import input_changed
from ninja_py.formats.matrices.asymmetry import (
    ZEROS_UNDER_SYMMETRIZE,
    allowance_beside_zero,
    not_symmetric,
    rounding_allowance,
    why_no_mean,
)
from ninja_py.formats.matrices.cleaning import Cleaner, Findings
from ninja_py.formats.matrices.reader import MatrixLayout, MatrixReader
from ninja_py.formats.settings import ReadSettings
from ninja_py.inputs.base import Placement
from ninja_py.inputs.leaf_store import inspect_rows, open_leaf_store, verify_leaf_store
from ninja_py.inputs.matrix_placeholders import sample_matrix
from ninja_py.jobs.workdir.checkpoints import Checkpoints
from ninja_py.jobs.workdir.directory import LEAVES, READING
from ninja_py.jobs.workspace import Workspace
from ninja_py.matrices.paging import paged_in_meanwhile
from ninja_py.matrices.passes import sweep
from ninja_py.matrices.scale import scale_of
from ninja_py.matrices.stores import MemoryRows, RowStore
from ninja_py.matrices.symmetry import CACHED_TILE, Asymmetric, mirror, reconcile, tile_side
from ninja_py.matrices.triangle import TriangleRows
from ninja_py.matrices.unknown import count_unknown
from ninja_py.storage.state_file import StateReader, StateWriter, damaged

_UNREAD = -1
_EITHER_REMEDY = (
    "use --symmetrize to take the mean if both halves measure the same thing, "
    "or --triangle lower or --triangle upper to read one half"
)


class MatrixLoader:
    """On disk, both stages can be resumed."""

    # The `rows`, unless they are a triangle, which has no halves to reconcile and is never saved.
    _store: RowStore

    def __init__(
        self, reader: MatrixReader, cleaner: Cleaner, placement: Placement, workspace: Workspace
    ) -> None:
        self._reader, self._cleaner = reader, cleaner
        self._placement, self._workspace = placement, workspace
        self.rows: RowStore | TriangleRows
        self._memory: Array = np.empty(0)
        if placement.keeps_a_triangle:
            self.rows = TriangleRows(reader.n, reader.layout.is_upper)
            self._memory = self.rows.tiles
        elif placement.place == "disk":
            self.rows = self._store = open_leaf_store(workspace, reader.n)
        else:
            self._memory = np.zeros((reader.n, reader.n), np.float32)
            self.rows = self._store = MemoryRows(self._memory)
        self._checksums = np.full(reader.n, _UNREAD, np.int64)
        # Of each row as it was read; None where only an inspection can tell.
        self._row_maxima: Array | None = np.zeros(reader.n, np.float32)
        # Why the mean that --symmetrize took may be no distance.
        self.doubt: str | None = None
        self._bookmark: dict[str, Any] | None = None
        # The rows that have been made symmetric with all before them.
        self._symmetric = 0
        self._was_resumed = False
        # Names from beside the matrix are not in its checksum.
        self._first_names = checksum("\n".join(reader.names).encode())
        with workspace.reading(READING) as state:
            if state:
                self._restore(state)

    def read_rows(self) -> None:
        reader, store, monitor = self._reader, self.rows, self._workspace.monitor
        sizes = np.array([len(reader.layout.columns(i, reader.n)) for i in range(reader.n)])
        done = int(sizes[self._checksums != _UNREAD].sum())
        rows = reader.rows(self._placement.threads, self._bookmark)
        # A square's maxima come with its inspection.
        maxima = None if reader.layout is MatrixLayout.SQUARE else self._row_maxima
        with (
            monitor.phase("reading", int(sizes.sum()), done),
            self._checkpoints() as checkpoints,
            paged_in_meanwhile(self._memory) if self._placement.threads > 1 else nullcontext(),
            closing(rows),
        ):
            for i, first, values in self._cleaner.cleaned(rows):
                store.write_part(i, first, values[None])
                if maxima is not None and len(values):
                    maxima[i] = values[values.argmax()]
                if store.on_disk:
                    self._checksums[i] = checksum(values)
                done += len(values)
                monitor.update(done)
                checkpoints.consider()

    def make_symmetric(self, names: list[str], settings: ReadSettings) -> None:
        if self._placement.keeps_a_triangle:
            return
        placement, store, layout = self._placement, self._store, self._reader.layout
        side = (
            tile_side(placement.spare_bytes // 2, placement.threads)
            if store.on_disk
            else CACHED_TILE
        )
        if self._symmetric < store.n and layout is not MatrixLayout.SQUARE:
            self._work_through(
                mirror(store, layout.is_upper, side, placement.threads, self._symmetric)
            )
        elif self._symmetric < store.n:
            self._mend_square(store, names, side, settings)
            self._symmetric = store.n
        if self._was_resumed:
            verify_leaf_store(store, placement, self._workspace)

    def make_unknown(self, value: float) -> None:
        """Once the matrix is symmetric: the pairs at this distance have none."""
        store, monitor = self.rows, self._workspace.monitor
        # Until it is done, the matrix is not symmetric.
        if self._workspace.saved(READING):
            self._workspace.workdir.delete(READING)

        def change(first: int, rows: Array) -> None:
            store.write_part(first, 0, np.where(rows == value, np.float32(np.nan), rows))

        with monitor.phase("checking the matrix", store.n):
            for first, _, _ in sweep(store, change, self._placement.threads):
                monitor.advance(first)
        self._cleaner.found.zeros, self._cleaner.found.unknown = False, True

    def count_unknown(self) -> Array | None:
        """Once the matrix is symmetric: each row's unknown pairs, if there are any."""
        if not self._cleaner.found.unknown:
            return None
        monitor = self._workspace.monitor
        with monitor.phase("checking the matrix", self.rows.n):
            counts, self._row_maxima = count_unknown(
                self.rows, self._placement.threads, monitor.advance
            )
        return counts if counts.any() else None

    def row_maxima(self) -> Array:
        """Once the matrix is symmetric: maxima to which every pair has counted."""
        if self._row_maxima is None:
            threads, monitor = self._placement.threads, self._workspace.monitor
            self._row_maxima = inspect_rows(self.rows, threads, monitor).row_maxima
        return self._row_maxima

    def commit(self) -> None:
        with self._checkpoints() as checkpoints:
            checkpoints.save_here()

    def _mend_square(
        self, store: RowStore, names: list[str], side: int, settings: ReadSettings
    ) -> None:
        threads, monitor, given = (
            self._placement.threads,
            self._workspace.monitor,
            self._cleaner.found,
        )
        found = inspect_rows(store, threads, monitor)
        self._row_maxima = found.row_maxima
        if found.is_symmetric:
            return
        # Rows are about to change, and averaging twice would give other values. So only a clean
        # stop can be resumed from.
        if self._workspace.saved(READING):
            self._workspace.workdir.delete(READING)
        if given.lower_half != given.upper_half:
            half = "upper" if given.upper_half != self._reader.is_transposed else "lower"
            monitor.note(f"Only the {half} half of the matrix holds values, so that half is read")
            if settings.options.similarity or settings.options.missing is not None:
                # The empty half is no longer zeros, and has counted towards them.
                self._row_maxima = None
            bands = mirror(store, given.upper_half, side, threads, self._symmetric)
            self._work_through(bands, seconds=math.inf)
        else:
            self._average(store, names, side, found.largest, settings)

    def _average(
        self, store: RowStore, names: list[str], side: int, largest: float, settings: ReadSettings
    ) -> None:
        """Take the mean of the two halves; without --symmetrize, only where they all but agree."""
        relative, absolute = rounding_allowance(
            scale_of(store, None if math.isnan(largest) else largest)
        )
        options, filler, beside_zero = settings.options, math.nan, math.inf
        if options.symmetrize:
            absolute, filler = math.inf, filler if options.missing is None else options.missing
            beside_zero = allowance_beside_zero(sample_matrix(store), settings)
            if not self._symmetric:
                self.doubt = self._why_no_mean(filler)
        threads, start = self._placement.threads, self._symmetric
        # What a 0 in the file has become.
        zero = 1 if options.similarity else 0
        try:
            bands = reconcile(
                store, relative, absolute, side, threads, start, filler, zero, beside_zero
            )
            self._work_through(bands, seconds=math.inf)
        except Asymmetric as found:
            pair = names[found.i], names[found.j]
            if options.symmetrize:
                remedy = ZEROS_UNDER_SYMMETRIZE
            else:
                remedy = self._why_no_mean() or _EITHER_REMEDY
            if self._reader.is_transposed:
                pair = pair[1], pair[0]
            raise not_symmetric(self._reader.source, pair, found.d_ij, found.d_ji, remedy) from None

    def _why_no_mean(self, filler: float = math.nan) -> str | None:
        sample = sample_matrix(self._store)
        if self._reader.is_transposed:
            sample = sample.T
        is_known = sample != np.float32(filler)
        pairs = np.tri(len(sample), k=-1, dtype=bool) & is_known & is_known.T
        return why_no_mean(sample[pairs], sample.T[pairs])

    def _work_through(self, bands: Iterator[int], seconds: float | None = None) -> None:
        monitor = self._workspace.monitor
        with (
            monitor.phase("mirroring", self._store.n**2, self._symmetric**2),
            self._checkpoints(seconds) as checkpoints,
        ):
            for self._symmetric in bands:
                monitor.update(self._symmetric**2)
                checkpoints.consider()

    def _checkpoints(self, seconds: float | None = None) -> Checkpoints:
        name = READING if self.rows.on_disk else None
        return self._workspace.checkpoints(name, self._save, seconds=seconds)

    def _save(self, state: StateWriter) -> Callable[[StateWriter], None]:
        reader = self._reader
        state.facts.update(
            n=reader.n,
            layout=reader.layout.name,
            bookmark=reader.bookmark(),
            names=list(reader.names),
            first_names=self._first_names,
            findings=asdict(self._cleaner.found),
            doubt=self.doubt,
            symmetric=self._symmetric,
        )
        state.add("checksums", self._checksums)
        if self._row_maxima is not None:
            state.add("row_maxima", self._row_maxima)
        return lambda _: self._store.sync()

    def _restore(self, state: StateReader) -> None:
        reader, facts, checksums = self._reader, state.facts, state["checksums"]
        self._row_maxima = next(state.parts("row_maxima"), None)
        same_shape = (facts["n"], facts["layout"]) == (reader.n, reader.layout.name)
        if not same_shape or facts["first_names"] != self._first_names:
            raise input_changed(reader.source)
        self._was_resumed, self._checksums = True, checksums
        self._bookmark, self._symmetric = facts["bookmark"], facts["symmetric"]
        reader.names, self.doubt = facts["names"], facts["doubt"]
        self._cleaner.found = Findings(**facts["findings"])
        is_averaged = reader.layout is MatrixLayout.SQUARE and self._symmetric
        if self._symmetric < reader.n and not is_averaged:
            self._verify_rows()

    def _verify_rows(self) -> None:
        reader, monitor = self._reader, self._workspace.monitor
        with monitor.phase("checking the matrix", reader.n):
            for i in np.flatnonzero(self._checksums != _UNREAD).tolist():
                columns = reader.layout.columns(i, reader.n)
                values = np.empty((1, len(columns)), np.float32)
                self._store.read_part(i, columns.start, values)
                if checksum(values[0]) != self._checksums[i]:
                    raise damaged(
                        self._workspace.store_path(LEAVES)[1], f"row {i + 1} fails its checksum"
                    )
                monitor.advance(i)
