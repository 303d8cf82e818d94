"""An alignment as an input."""

import copy
import hashlib
import math
from collections.abc import Callable, Iterator
from dataclasses import replace
from typing import Any

import numpy as np

from ninja_py.arrays import Array
from ninja_py.distances.sequences.alignment import Alignment
from ninja_py.distances.sequences.alphabets import AMINO_ACIDS, BASES, DNA
from ninja_py.distances.sequences.census import ColumnCensus, Variation
from ninja_py.distances.sequences.column_blocks import ColumnBlocks, blocks_of
from ninja_py.distances.sequences.columns import Columns
from ninja_py.distances.sequences.edits.source import (
    as_edits,
    bytes_to_find_edits,
    may_gain_by_edits,
)
from ninja_py.distances.sequences.letters import Letters
from ninja_py.distances.sequences.models import DNA_NEARNESS, PROTEIN_NEARNESS, Parameters
from ninja_py.distances.sequences.packing import pack
from ninja_py.distances.sequences.source import PackedRows
from ninja_py.distances.sequences.tallies import DNA_GAP_RUNS, PROTEIN_GAP_RUNS
from ninja_py.distances.site_blocks import RowsFromBlocks
from ninja_py.errors import InputError, ResourceError
from ninja_py.formats.alignments.choosing import only_samples
from ninja_py.formats.alignments.sequences import Sequences, SequenceTooLong
from ninja_py.formats.names import checked_names, given_names
from ninja_py.formats.settings import ReadSettings
from ninja_py.inputs import alignment_checks as checks
from ninja_py.inputs.base import InputSize, Offer
from ninja_py.inputs.capped_pairs import CapAdvice
from ninja_py.inputs.computed import ComputedInput, Nearness
from ninja_py.inputs.coverage import covered_enough, usual_coverage, warn_of_poor_coverage
from ninja_py.inputs.several_files import all_files
from ninja_py.matrices.scale import spread_rows
from ninja_py.matrices.source import Selection
from ninja_py.methods.likelihood.needs import Needs
from ninja_py.methods.likelihood.sites import Sites
from ninja_py.methods.placement.by_likelihood import Likelihood
from ninja_py.methods.placement.placer import Judge
from ninja_py.monitor import Monitor
from ninja_py.sizes import MIB, RUNTIME_BYTES, memory_shortfall
from ninja_py.storage.spool import Spool

# One thread parses, and it cannot keep more than a few busy.
_BYTES_PER_READING_THREAD, _MOST_READING_THREADS = 48 * MIB, 4
# The room for a block of columns and its sums also holds such a window of a decompressor.
_BYTES_PER_COLUMN_WHILE_READING, _ROOM_FOR_BLOCKS, _LARGEST_USUAL_WINDOW = 12, 100 * MIB, 65 * MIB
_SAMPLED_COLUMNS = 1024
_CONSTANT_SITES_PER_VARIABLE = 50


class AlignmentInput(ComputedInput):
    # From reading, where it is small, until it goes into the offers.
    _census: ColumnCensus | None

    def __init__(self, _source: Any, sequences: Sequences, settings: ReadSettings) -> None:
        super().__init__(settings)
        self.name, options, monitor = sequences.source, settings.options, settings.monitor
        self._may_gain_by_edits = True
        affordable = settings.memory // _BYTES_PER_READING_THREAD
        self._threads = max(min(settings.threads, affordable, _MOST_READING_THREADS), 1)
        with monitor.phase("reading", sequences.size):
            self._alignment = alignment = self._read(sequences, settings)
            alphabet = checks.choose_alphabet(
                self.name, alignment.symbol_counts, sequences.alphabet, settings
            )
            self._model = checks.choose_model(self.name, alphabet, settings)
            self._apply_min_coverage()
            constant = tuple(options.constant_sites or ())
            self._columns = Columns(
                alignment, 0, alignment.columns, constant, threads=self._threads
            )
            reason = self._suit_the_model_to_the_columns(settings)
        self.row_of, self.model_name = alignment.sequence_of, self._model.name
        self._names = alignment.names
        self._digest = self._own_digest()

        taxa, distinct = len(self.names), alignment.distinct
        self.size = InputSize(
            f"{taxa:,} {alphabet.name} sequences ({distinct:,} distinct) of "
            f"{alignment.columns:,} columns"
            + (f" and {sum(constant):,} constant ones" if any(constant) else "")
            + f"; model {self.model_name}{reason}"
            + (f", gamma {options.gamma:g}" if options.gamma else ""),
            taxa,
            distinct,
            name_bytes=sum(map(len, self.names)),
            # A replicate notes how often it has drawn each column.
            held_bytes=alignment.held_bytes
            + self._traits.nbytes
            + alignment.columns * (options.bootstrap > 0),
        )
        is_count = self.model_name == "count"
        warn_of_poor_coverage(self.names, self.coverage[self.row_of], settings, is_count, "letter")

    def _own_digest(self) -> str:
        digest, options = hashlib.sha256(self._alignment.digest), self._options
        digest.update("\n".join(self.names).encode())
        # Only if given, since work saved without them has no trace of them.
        if options.gamma or options.constant_sites:
            digest.update(f"\n{float(options.gamma or 0)} {options.constant_sites}".encode())
        return f"alignment-{self.model_name}-{digest.hexdigest()[:32]}"

    def offers(self, room: int, monitor: Monitor) -> list[Offer]:
        """Blocks of columns, if there are several; the packed whole; and its edits."""
        columns, tallies, offers = self._columns, self._model.tallies, []
        cap, census_bytes = self._model.cap_for(columns), self._census_bytes()
        census, self._census = self._census, None
        if self._has_blocks():
            blocks = ColumnBlocks(columns, self._model, self._parameters, self._settings.spool_room)
            offers.append(self._summed(blocks, cap, self._packed_bytes))
            if census is None and census_bytes > room:
                return offers
        census = census or ColumnCensus(columns, tallies)
        packed = self._computed(
            lambda monitor: Selection(self._pack(census, monitor)),
            cap,
            held_bytes=census.packed_bytes,
            # A replicate takes a census of its own.
            making_bytes=census_bytes * (self._options.bootstrap > 0),
            nanoseconds_per_pair=census.nanoseconds_per_pair,
        )
        edited = self._offer_of_edits(census, packed, room, monitor)
        # Replicates need not try what failed here.
        self._may_gain_by_edits = bool(edited)
        return [*offers, packed, *edited]

    def _offer_of_edits(
        self, census: ColumnCensus, packed: Offer, room: int, monitor: Monitor
    ) -> list[Offer]:
        """Their cost is known only once they have been found."""
        tuning = self._settings.tuning
        is_hopeful = self._may_gain_by_edits and may_gain_by_edits(census, tuning)
        if not is_hopeful or bytes_to_find_edits(census) > room:
            return []
        plain = self._pack(census, monitor)
        with monitor.phase("packing", silent=True):
            edited = as_edits(census, plain, room, tuning, monitor.stop_if_requested)
        cost = tuning.cost_of_edits * edited.nanoseconds_per_pair if edited else math.inf
        if not edited or cost >= packed.nanoseconds_per_pair:
            return []
        offer = self._computed(
            lambda _: Selection(edited, np.argsort(edited.edits.tour.order)),
            self._model.cap_for(self._columns),
            held_bytes=packed.held_bytes + edited.held_bytes,
            making_bytes=packed.making_bytes,
            thread_bytes=edited.thread_bytes,
            nanoseconds_per_pair=cost,
            is_prepared=True,
        )
        return [offer]

    def _pack(self, census: ColumnCensus, monitor: Monitor) -> PackedRows:
        with monitor.phase("packing", census.n):
            return PackedRows(pack(census, monitor.advance), self._model, self._parameters())

    def _resample_columns(self, random: np.random.RandomState) -> None:
        self._columns, self._census = self._columns.resampled(random), None

    def _cap_advice(self) -> CapAdvice:
        distinct = self._alignment.distinct
        return checks.cap_advice(self._lacks_constant_sites, self._model, distinct, self._options)

    def _parameters(self) -> Parameters:
        return self._model.parameters(self._columns, self._options.gamma, self._marks_unknown)

    def _keep_data_of(self, is_kept: Array) -> None:
        self._alignment = copy.copy(self._alignment)
        self._alignment.keep_only(is_kept[self.row_of])
        self._columns, self._census = replace(self._columns, alignment=self._alignment), None

    def _shares_of_usual_sites(self) -> Array:
        """Of the fullest columns, as many as a well-covered sequence has letters."""
        count = round(usual_coverage(self.coverage[self.row_of]) * self._alignment.columns)
        is_counted = np.zeros(len(self._traits), bool)
        is_counted[np.argsort(~self._traits["occupancy"], kind="stable")[:count]] = True
        return self._columns.only(is_counted).letter_counts(self._model.tallies.alphabet) / count

    def _nearness(self, room: int) -> list[Nearness]:
        """A change that one sequence has alone says nothing of who is near. So the columns are
        those with a shared one, and a sample of the others to show what overlaps."""
        is_used = self._traits["minority"] > 1
        others = np.flatnonzero(~is_used)
        is_used[others[spread_rows(len(others), _SAMPLED_COLUMNS)]] = True
        columns, is_dna = self._columns.only(is_used), self._model.tallies.alphabet is DNA
        model, ways = DNA_NEARNESS if is_dna else PROTEIN_NEARNESS, []
        parameters, self._census = model.parameters(columns, None, marks_unknown=True), None
        has_blocks = len(blocks_of(columns, model.tallies)) > 1
        if not has_blocks or ColumnCensus.bytes_needed(columns.count, model.tallies) <= room:
            census = ColumnCensus(columns, model.tallies)
            ways.append(
                Nearness(
                    lambda: PackedRows(pack(census, self._pause), model, parameters),
                    census.packed_bytes,
                )
            )
        if has_blocks:
            blocks = ColumnBlocks(columns, model, lambda: parameters, self._settings.spool_room)
            held = blocks.block_bytes + blocks.rows_in_a_group * blocks.row_bytes
            ways.append(
                Nearness(lambda: RowsFromBlocks(blocks, False), held, 0, self._packed_bytes)
            )
        return ways

    def _judge(self) -> Callable[[int], Judge]:
        def judge(room: int) -> Judge:
            alphabet, spool = self._model.tallies.alphabet, Spool(self._settings.spool_room)
            letters = Letters(
                self._columns,
                self._traits["minority"] > 0,
                alphabet,
                self._letter_counts(),
                room,
                spool,
                self._pause,
            )
            return Likelihood(letters, self._row_of_each_leaf(), self._model.cap is None)

        return judge

    @property
    def likelihood_needs(self) -> Needs:
        states, varying = self._model.tallies.alphabet.missing, self._traits["minority"] > 0
        return Needs(states, self.size.taxa, len(varying), int(np.count_nonzero(varying)))

    def sites(self, room: int) -> tuple[Sites, float]:
        columns = self._columns
        if self._has_only_variable_sites:
            # Else every branch would seem saturated. So many make changes rare, as counts assume.
            columns = replace(columns, constant=(_CONSTANT_SITES_PER_VARIABLE * columns.count,))
        alphabet, leaves = self._model.tallies.alphabet, self._row_of_each_leaf()
        sites = Sites(columns, alphabet, leaves, room, self._settings.spool_room, self._pause)
        return sites, columns.sites / (1 if self._model.cap is None else self._columns.sites)

    def _read(self, sequences: Sequences, settings: ReadSettings) -> Alignment:
        def records() -> Iterator[tuple[str, bytes]]:
            columns = None
            for file in all_files(sequences, "alignment", settings):
                for record in file:
                    self._monitor.advance(sequences.progress())
                    if settings.more_sources:
                        columns = columns or len(record[1])
                        checks.check_fits_the_first_file(self.name, columns, file.source, record)
                    yield record
                    del record

        options = settings.options
        taken = only_samples(records(), self.name, settings) if options.samples else records()
        try:
            alignment = Alignment(taken, self.name, settings.spool(), self._threads)
        except SequenceTooLong as found:
            raise self._for_the_whole_job(found) from None
        own = alignment.names
        names = own if options.samples else given_names(self.name, own, settings)
        alignment.names = checked_names(self.name, names, options.duplicate_names == "rename")
        return alignment

    def _for_the_whole_job(self, found: SequenceTooLong) -> ResourceError:
        """The refusal, with the memory that the steps after reading need too."""
        if found.window_bytes > _LARGEST_USUAL_WINDOW:
            # Those steps get the room of that window, which only the stream knows in full.
            return found
        per_column = _BYTES_PER_COLUMN_WHILE_READING
        if self._options.model == "onegap":
            tallies = DNA_GAP_RUNS if self._options.alphabet == "dna" else PROTEIN_GAP_RUNS
            per_column = ColumnCensus.bytes_needed(1, tallies) + 1
        needed = RUNTIME_BYTES + per_column * found.columns + _ROOM_FOR_BLOCKS
        return ResourceError(
            f"{self.name}: a sequence of {found.columns:,} characters needs at least "
            f"{memory_shortfall(needed, self._settings.budget)}; raise --memory"
        )

    def _apply_min_coverage(self) -> None:
        alignment, alphabet = self._alignment, self._model.tallies.alphabet
        if len(alignment.names) > 1 and not self._coverage().any():
            raise InputError(
                f"{self.name}: no sequence has a {alphabet.name} letter; "
                "check the file, or --alphabet"
            )
        if least := self._options.min_coverage:
            coverage = self._coverage()[alignment.sequence_of]
            alignment.keep_only(
                covered_enough(self.name, alignment.names, coverage, least, self._monitor)
            )

    def _suit_the_model_to_the_columns(self, settings: ReadSettings) -> str:
        """Take the census, and say why if it changes the model."""
        alignment, usual, counted = self._alignment, self._model, self._alignment.distinct
        variation = self._take_census()
        if usual.tallies.alphabet is DNA:
            checks.check_ambiguity_codes(self.name, alignment, variation, settings)
        self._has_only_variable_sites = checks.has_only_variable_sites(
            variation, int(np.count_nonzero(self._coverage())), self._options
        )
        self._lacks_constant_sites = self._has_only_variable_sites and usual.is_corrected
        if self._lacks_constant_sites:
            self._model = checks.model_for_variable_sites(self.name, variation, usual, settings)
        # Where differences are counted, failed samples must not form a cluster.
        if self._model.cap is not None and not settings.places_fragments:
            alignment.merge_blanks()
        if self._model is not usual or alignment.distinct != counted:
            self._census = None
        self.coverage = self._coverage()
        return "" if self._model is usual else ", as these are variable sites only"

    def _coverage(self) -> Array:
        """Of each distinct sequence."""
        return self._letter_counts() / self._alignment.columns

    def _letter_counts(self) -> Array:
        kind = BASES if self._model.tallies.alphabet is DNA else AMINO_ACIDS
        return self._alignment.letter_counts[:, kind]

    def _has_blocks(self) -> bool:
        """A run of gaps may cross any column, so an alignment whose runs count has none."""
        tallies = self._model.tallies
        return not tallies.counts_gap_runs and len(blocks_of(self._columns, tallies)) > 1

    def _census_bytes(self) -> int:
        return ColumnCensus.bytes_needed(self._columns.count, self._model.tallies)

    def _take_census(self) -> Variation:
        """Of all columns at once if a reader may take so much, or else block by block."""
        settings, tallies, blocks = self._settings, self._model.tallies, [self._columns]
        needed = RUNTIME_BYTES + self._alignment.held_bytes + self._census_bytes()
        if tallies.counts_gap_runs and needed > settings.budget:
            raise ResourceError(
                f"{self.name}: with {self._model.name}, {self._columns.count:,} columns need at "
                f"least {memory_shortfall(needed, settings.budget)}; raise --memory, "
                "or choose another model"
            )
        if self._has_blocks() and self._census_bytes() > settings.memory:
            blocks = blocks_of(self._columns, tallies)
        self._packed_bytes, each, traits = 0, [], []
        for block in blocks:
            self._monitor.stop_if_requested()
            census = ColumnCensus(block, tallies)
            self._packed_bytes += census.packed_bytes
            each.append(census.variation)
            traits.append(census.traits)
        self._traits = np.concatenate(traits)
        self._census = census if len(blocks) == 1 else None
        return Variation(*map(sum, zip(*each, strict=True)))
