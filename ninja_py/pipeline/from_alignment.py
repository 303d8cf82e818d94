"""Leaf rows from an alignment: computed on demand, or all at once into memory or onto disk."""

import copy
import functools
import hashlib
from collections.abc import Iterator
from contextlib import closing
from dataclasses import replace

import numpy as np

from ninja_py.arrays import Array
from ninja_py.distances.alignment import Alignment
from ninja_py.distances.alphabets import ALPHABETS, guess_alphabet
from ninja_py.distances.computed_rows import ComputedRows, LowerRows
from ninja_py.distances.models import DEFAULT_MODELS, MODELS, Model
from ninja_py.distances.packing import ColumnCensus
from ninja_py.errors import InputError, ResourceError
from ninja_py.formats.names import checked_names, given_names
from ninja_py.formats.recognise import Sequences
from ninja_py.formats.settings import ReadSettings
from ninja_py.pipeline.blocks import store_rows
from ninja_py.pipeline.job import Job
from ninja_py.pipeline.leaves import Input, Leaves
from ninja_py.pipeline.options import UNLISTED_MODELS, Options, flag
from ninja_py.pipeline.plan import RUNTIME_BYTES, Demand, Plan
from ninja_py.sizes import format_size
from ninja_py.storage.repeated_rows import RepeatedRows
from ninja_py.storage.rows import RowSource, sweep
from ninja_py.storage.triangle_rows import TriangleRows

_MANY_DUPLICATES = 0.2
_FOR_MATRICES = ("similarity", "missing", "symmetrize")


class AlignmentInput(Input):
    def __init__(self, job: Job, sequences: Sequences, settings: ReadSettings) -> None:
        self._job, self.name = job, sequences.stream.name
        options = job.options
        for name in _FOR_MATRICES:
            if getattr(options, name) is not getattr(Options, name):
                raise InputError(
                    f"{self.name}: this is an alignment, and {flag(name)} is for a matrix; "
                    "leave the option out"
                )
        with job.monitor.phase("reading", sequences.stream.size):
            alignment = Alignment(self._records(sequences), self.name, job.scratch)
            self.alignment = job.stack.enter_context(closing(alignment))
            names = given_names(self.name, alignment.names, settings)
            self.names = checked_names(self.name, names, options.duplicate_names == "rename")
            self.model = self._choose_model()
            self._check_census_fits()
            self.census = ColumnCensus(alignment.batches, alignment.columns, self.model.tallies)
        self._capped = np.zeros(0, np.int64)

        taxa, distinct = len(self.names), alignment.distinct
        self.demand = Demand(
            f"{taxa:,} {self.model.tallies.alphabet.name} sequences ({distinct:,} distinct) of "
            f"{alignment.columns:,} columns; model {self.model.name}",
            taxa=distinct if options.collapse_identical else taxa,
            distinct=distinct,
            name_bytes=sum(map(len, self.names)) + 200 * taxa * options.collapse_identical,
            held_bytes=self.census.packed_bytes,
            is_triangle=True,
            nanoseconds_per_pair=self.census.nanoseconds_per_pair,
        )
        self._note_oddities()

    def resampled(self, job: Job, random: np.random.RandomState) -> "AlignmentInput":
        """A bootstrap replicate of this input, for that job."""
        count = self.alignment.columns
        columns = np.sort(random.randint(0, count, count))
        other = copy.copy(self)
        other._job = job
        other.census = ColumnCensus(
            lambda: (batch.take(columns, axis=1) for batch in self.alignment.batches()),
            count,
            self.model.tallies,
        )
        other.demand = replace(self.demand, held_bytes=other.census.packed_bytes)
        return other

    def distinct_rows(self) -> ComputedRows:
        monitor, alignment = self._job.monitor, self.alignment
        with monitor.phase("packing", alignment.distinct):
            rows = ComputedRows(
                self.census.pack(monitor.advance), self.model,
                lambda: self.census.letter_shares(np.bincount(alignment.sequence_of)),
            )  # fmt: skip
        self._capped = rows.capped
        return rows

    def load(self, plan: Plan) -> Leaves:
        leaves = self.leaves(plan)
        return store_rows(self._job, plan, leaves, self.name) if plan.place == "disk" else leaves

    def leaves(self, plan: Plan, order: Array | None = None) -> Leaves:
        """The leaves before any are stored. An `order` moves their rows, not their names."""
        computed, names, sequence_of = self.distinct_rows(), self.names, self.alignment.sequence_of
        rows: RowSource = self._in_memory(computed, plan) if plan.place == "memory" else computed
        if self._job.options.collapse_identical:
            names = [names[i] for i in np.unique(sequence_of, return_index=True)[1]]
            sequence_of = np.arange(len(names), dtype=sequence_of.dtype)
        if order is not None:
            rows = RepeatedRows(rows, sequence_of[order])
        elif rows.n < len(names):
            rows = RepeatedRows(rows, sequence_of)
        return Leaves(names, rows, self.digest)

    @functools.cached_property
    def digest(self) -> str:
        digest = hashlib.sha256(self.alignment.digest)
        digest.update("\n".join(self.names).encode())
        return f"alignment-{self.model.name}-{digest.hexdigest()[:32]}"

    def finish(self) -> None:
        capped = self._capped
        if count := int(capped[capped > 0].sum()):
            self._job.monitor.counts["pairs_capped"] = count
            self._job.monitor.note(
                f"{'At least ' if (capped < 0).any() else ''}{count:,} pairs of distinct sequences "
                f"share no column or are too far apart for {self.model.name}; "
                f"they got the distance {self.model.cap:g}"
            )

    def _records(self, sequences: Sequences) -> Iterator[tuple[str, bytes]]:
        for record in sequences.records:
            self._job.monitor.advance(sequences.stream.bytes_read)
            yield record

    def _choose_model(self) -> Model:
        options = self._job.options
        guess = guess_alphabet(self.alignment.symbol_counts)
        alphabet = ALPHABETS[options.alphabet] if options.alphabet else guess
        name = options.model or DEFAULT_MODELS[alphabet.name]
        if (name, alphabet.name) not in MODELS:
            fitting = ", ".join(
                model
                for model, kind in MODELS
                if kind == alphabet.name and model not in UNLISTED_MODELS
            )
            raise InputError(
                f"{self.name}: the model {name} is not for {alphabet.name} sequences; choose from "
                f"{fitting}, or use --alphabet if they are not {alphabet.name}"
            )
        if alphabet is not guess:
            self._job.monitor.note(
                f"The letters look like {guess.name}, but --alphabet says {alphabet.name}"
            )
        return MODELS[name, alphabet.name]

    def _check_census_fits(self) -> None:
        columns = self.alignment.columns
        needed = RUNTIME_BYTES + ColumnCensus.bytes_needed(columns, self.model.tallies)
        if needed > self._job.memory:
            raise ResourceError(
                f"{self.name}: {columns:,} columns need at least {format_size(needed * 1.01)} of "
                f"memory, but the job may use {format_size(self._job.memory)}; raise --memory"
            )

    def _note_oddities(self) -> None:
        job, alignment = self._job, self.alignment
        blank = np.flatnonzero(self.census.usable_letters[alignment.sequence_of] == 0)
        if len(blank) == len(self.names) > 1:
            raise InputError(
                f"{self.name}: no sequence has a {self.model.tallies.alphabet.name} letter; "
                "check the file, or --alphabet"
            )
        if len(blank):
            others = f" and {len(blank) - 1:,} more" if len(blank) > 1 else ""
            job.monitor.warn(
                f"No usable letter in {self.names[blank[0]]!r}{others}: "
                "where such a sequence lands in the tree means nothing"
            )
        copies = len(self.names) - alignment.distinct
        are_many = copies >= max(_MANY_DUPLICATES * len(self.names), 100)
        if are_many and job.command == "tree" and not job.options.collapse_identical:
            job.monitor.note(
                f"{copies:,} sequences are copies of others; --collapse-identical would be faster"
            )

    def _in_memory(self, computed: ComputedRows, plan: Plan) -> TriangleRows:
        n, monitor = computed.n, self._job.monitor
        store = TriangleRows(n)
        blocks = sweep(
            LowerRows(computed), lambda first, rows: store.write_part(first, 0, rows), plan.threads
        )
        with monitor.phase("distances", n * n), closing(blocks):
            for first, rows, _ in blocks:
                monitor.advance((first + len(rows)) ** 2)
        return store
