"""An alignment as an input: choosing its model, and saying what is odd about it."""

import functools
import hashlib
from collections.abc import Iterator
from contextlib import closing
from dataclasses import replace
from typing import Any

import numpy as np

from ninja_py.distances.alignment import Alignment
from ninja_py.distances.alphabets import ALPHABETS, guess_alphabet
from ninja_py.distances.computed_rows import ComputedRows
from ninja_py.distances.models import Model
from ninja_py.distances.packing import ColumnCensus
from ninja_py.errors import InputError, ResourceError
from ninja_py.formats.alignments.interleaved import Records
from ninja_py.formats.names import checked_names, given_names
from ninja_py.formats.settings import ReadSettings
from ninja_py.inputs.base import InputSize
from ninja_py.inputs.computed import ComputedInput
from ninja_py.monitor import Monitor
from ninja_py.registry.entries import load
from ninja_py.registry.models import find_model, model_names_for
from ninja_py.sizes import RUNTIME_BYTES, format_size


class AlignmentInput(ComputedInput):
    def __init__(self, stream: Any, records: Records, settings: ReadSettings) -> None:
        super().__init__(settings)
        self.name, options = stream.name, settings.options
        with self._monitor.phase("reading", stream.size):
            alignment = Alignment(self._records(stream, records), self.name, settings.scratch)
            self.alignment = settings.stack.enter_context(closing(alignment))
            names = given_names(self.name, alignment.names, settings)
            self._names = checked_names(self.name, names, options.duplicate_names == "rename")
            self.model = self._choose_model()
            self._check_census_fits(settings.budget)
            self.census = ColumnCensus(alignment.batches, alignment.columns, self.model.tallies)
        self.row_of = alignment.sequence_of
        self._capped = np.zeros(0, np.int64)

        taxa, distinct = len(self.names), alignment.distinct
        self.size = InputSize(
            f"{taxa:,} {self.model.tallies.alphabet.name} sequences ({distinct:,} distinct) of "
            f"{alignment.columns:,} columns; model {self.model.name}",
            taxa=distinct if options.collapse_identical else taxa,
            distinct=distinct,
            name_bytes=sum(map(len, self.names)) + 200 * taxa * options.collapse_identical,
            held_bytes=self.census.packed_bytes,
            is_triangle=True,
            nanoseconds_per_pair=self.census.nanoseconds_per_pair,
        )
        self._warn_of_blank_sequences()

    @property
    def names(self) -> list[str]:
        return self._names

    def _resample_columns(self, random: np.random.RandomState) -> None:
        count = self.alignment.columns
        columns = np.sort(random.randint(0, count, count))
        self.census = ColumnCensus(
            lambda: (batch.take(columns, axis=1) for batch in self.alignment.batches()),
            count,
            self.model.tallies,
        )
        self.size = replace(self.size, held_bytes=self.census.packed_bytes)

    def _distinct_rows(self, monitor: Monitor) -> ComputedRows:
        with monitor.phase("packing", self.alignment.distinct):
            rows = ComputedRows(
                self.census.pack(monitor.advance), self.model,
                lambda: self.census.letter_shares(np.bincount(self.row_of)),
            )  # fmt: skip
        self._capped = rows.capped
        return rows

    @functools.cached_property
    def digest(self) -> str:
        digest = hashlib.sha256(self.alignment.digest)
        digest.update("\n".join(self.names).encode())
        return f"alignment-{self.model.name}-{digest.hexdigest()[:32]}"

    def warn_of_distances(self) -> None:
        capped = self._capped
        if count := int(capped[capped > 0].sum()):
            self._monitor.counts["pairs_capped"] = count
            self._monitor.note(
                f"{'At least ' if (capped < 0).any() else ''}{count:,} pairs of distinct sequences "
                f"share no column or are too far apart for {self.model.name}; "
                f"they got the distance {self.model.cap:g}"
            )

    def _records(self, stream: Any, records: Records) -> Iterator[tuple[str, bytes]]:
        for record in records:
            self._monitor.advance(stream.bytes_read)
            yield record

    def _choose_model(self) -> Model:
        options = self._options
        guess = guess_alphabet(self.alignment.symbol_counts)
        alphabet = ALPHABETS[options.alphabet] if options.alphabet else guess
        entry = find_model(name := options.model, alphabet.name)
        if entry is None:
            fitting = ", ".join(model_names_for(alphabet.name))
            raise InputError(
                f"{self.name}: the model {name} is not for {alphabet.name} sequences; choose from "
                f"{fitting}, or use --alphabet if they are not {alphabet.name}"
            )
        if alphabet is not guess:
            self._monitor.note(
                f"The letters look like {guess.name}, but --alphabet says {alphabet.name}"
            )
        return load(entry.definition)

    def _check_census_fits(self, budget: int) -> None:
        columns = self.alignment.columns
        needed = RUNTIME_BYTES + ColumnCensus.bytes_needed(columns, self.model.tallies)
        if needed > budget:
            raise ResourceError(
                f"{self.name}: {columns:,} columns need at least {format_size(needed * 1.01)} of "
                f"memory, but the job may use {format_size(budget)}; raise --memory"
            )

    def _warn_of_blank_sequences(self) -> None:
        alignment = self.alignment
        blank = np.flatnonzero(self.census.usable_letters[alignment.sequence_of] == 0)
        if len(blank) == len(self.names) > 1:
            raise InputError(
                f"{self.name}: no sequence has a {self.model.tallies.alphabet.name} letter; "
                "check the file, or --alphabet"
            )
        if len(blank):
            others = f" and {len(blank) - 1:,} more" if len(blank) > 1 else ""
            self._monitor.warn(
                f"No usable letter in {self.names[blank[0]]!r}{others}: "
                "where such a sequence lands in the tree means nothing"
            )
