"""A matrix as an input: used where it lies, or read into a store and checked."""

import functools
from contextlib import closing
from typing import Any

import numpy as np

from ninja_py.arrays import Array
from ninja_py.errors import InputError
from ninja_py.formats.matrices.cleaning import Cleaner
from ninja_py.formats.matrices.half import chosen_half
from ninja_py.formats.matrices.missing_codes import every_number_is_a_distance
from ninja_py.formats.matrices.reader import MatrixLayout, MatrixReader
from ninja_py.formats.names import checked_names, given_names
from ninja_py.formats.settings import ReadSettings
from ninja_py.inputs.base import Input, InputSize, Leaves, Offer, Placement
from ninja_py.inputs.leaf_store import bypass_cache_if_too_large
from ninja_py.inputs.matrix_loader import MatrixLoader
from ninja_py.inputs.matrix_placeholders import find_placeholders, sample_matrix
from ninja_py.jobs.workspace import Workspace
from ninja_py.matrices.capped import CappedPairs
from ninja_py.matrices.inspection import Inspection
from ninja_py.matrices.source import DistanceSource, Selection
from ninja_py.monitor import Monitor


class MatrixInput(Input):
    def __init__(self, source: Any, reader: MatrixReader, settings: ReadSettings) -> None:
        settings.stack.enter_context(closing(reader))
        self._settings, self.name, options = settings, reader.source, settings.options
        if options.leaf_rows == "computed":
            raise InputError(
                f"{self.name}: this is a distance matrix, and --leaf-rows computed needs an "
                "alignment, profiles or genotypes; leave the option out"
            )
        if options.pair_columns and reader.has_halves:
            raise InputError(
                f"{self.name}: this is a matrix, and not a list of pairs; leave out --pair-columns"
            )
        self._reader = reader = chosen_half(reader, options.triangle)
        summary = f"distance matrix of {reader.n:,} taxa, {reader.layout.value}"
        self.size = InputSize(summary, reader.n, reader.n, sum(map(len, reader.names)))

    def offers(self, room: int, monitor: Monitor) -> list[Offer]:
        """A copy; and the rows where they lie, if no option changes their values."""
        reader, options = self._reader, self._settings.options
        copy = Offer(
            ("memory", "disk"),
            self._copied_leaves,
            making_bytes=reader.working_bytes,
            is_triangle=reader.layout is not MatrixLayout.SQUARE,
        )
        if reader.in_place is None or options.similarity or options.missing_codes:
            return [copy]
        # Under the older defaults, --store never had such a matrix copied.
        store = options.store if self._settings.has_older_defaults else reader.store_kind
        leaves = functools.partial(self._leaves_in_place, reader.in_place)
        return [copy, Offer(("in place",), leaves, store=store)]

    def _leaves_in_place(self, rows: DistanceSource, placement: Placement, _: Workspace) -> Leaves:
        names, cleaner = self._names(), Cleaner(self._reader, self._settings.options)

        def vet(found: Inspection) -> str:
            if not found.is_clean:
                self._refuse_bad_values(placement.threads)
            if not (found.is_clean and found.is_symmetric):
                return ""
            cleaner.found.zero_diagonal = True
            self._judge_values(cleaner, rows, names, found.row_maxima)
            return found.digest

        bypass_cache_if_too_large(rows)
        return Leaves(self.name, names, Selection(rows), "", _none_capped(rows), vet=vet)

    def _copied_leaves(self, placement: Placement, workspace: Workspace) -> Leaves:
        reader, monitor = self._reader, workspace.monitor
        cleaner = Cleaner(reader, self._settings.options)
        loader = MatrixLoader(reader, cleaner, placement, workspace)
        loader.read_rows()
        for note in reader.notes:
            monitor.note(note)
        names = self._names()
        loader.make_symmetric(names, self._settings)
        if loader.doubt:
            self._settings.stop_and_ask(
                f"{self.name}: --symmetrize does not suit it: {loader.doubt}"
            )
        if cleaner.found.ignored_diagonal:
            monitor.note("The diagonal is not 0, and is ignored because of --no-similarity")
        if cleaner.zeros_are_unknown() and not self._settings.has_older_defaults:
            monitor.note("The identities of 0 are taken for pairs too far apart to compare")
            loader.make_unknown(1.0)
        rows, unknown = Selection(loader.rows), loader.count_unknown()
        if unknown is not None and reader.listing and not self._settings.options.assume_whole:
            largest = float(loader.row_maxima().max())
            if doubt := reader.listing.doubt(rows, names, unknown, largest):
                raise InputError(
                    f"{self.name}: {doubt}. If it is right as it is, use --assume-whole"
                )
        self._judge_values(cleaner, rows, names, loader.row_maxima())
        digest, capped = reader.digest(), _none_capped(rows)
        return Leaves(self.name, names, rows, digest, capped, loader.commit, unknown=unknown)

    def _judge_values(
        self, cleaner: Cleaner, rows: DistanceSource, names: list[str], row_maxima: Array
    ) -> None:
        """Stop if the values look like anything but distances, unless an option has settled it."""
        settings = self._settings
        if sign := cleaner.sign_of_similarity(sample_matrix(rows)):
            settings.stop_and_ask(f"{self.name}: {sign}")
        elif not every_number_is_a_distance(settings.options):
            found = find_placeholders(
                rows, names, row_maxima, settings.options.missing, cleaner.found.identity
            )
            if found.in_the_input:
                settings.stop_and_ask(f"{self.name}: {found.in_the_input}")
            if found.filled_in:
                settings.monitor.warn(f"{self.name}: {found.filled_in}")

    def _names(self) -> list[str]:
        names = given_names(self.name, self._reader.names, self._settings)
        return checked_names(self.name, names, self._settings.options.duplicate_names == "rename")

    def _refuse_bad_values(self, threads: int) -> None:
        """Find and name a bad value before asking for room to copy the matrix."""
        reader, monitor = self._reader, self._settings.monitor
        with monitor.phase("checking the matrix", reader.n):
            for i, _, _ in Cleaner(reader, self._settings.options).cleaned(reader.rows(threads)):
                monitor.advance(i)


def _none_capped(rows: DistanceSource) -> CappedPairs:
    return CappedPairs(np.zeros(rows.n, bool))
