"""Genotypes as an input: one file, or several that are chromosomes."""

import sys
from collections.abc import Callable
from contextlib import closing
from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from ninja_py.arrays import Array
from ninja_py.compiled.threads import ordered_map
from ninja_py.distances.call_models import group_bytes
from ninja_py.distances.genotypes.slots import MOST_STEPS, EncodedSites, encode_bed, encode_calls
from ninja_py.distances.genotypes.store import GenotypeBlocks, GenotypeStore
from ninja_py.distances.site_blocks import RowsFromBlocks
from ninja_py.errors import InputError
from ninja_py.formats.calls.genotypes import BATCH_BYTES, Genotypes, Sites
from ninja_py.formats.settings import ReadSettings
from ninja_py.inputs import absent_calls
from ninja_py.inputs.base import Offer
from ninja_py.inputs.calls import PARTS_OF_A_FILE, CallsInput
from ninja_py.inputs.computed import Nearness
from ninja_py.inputs.several_files import all_files
from ninja_py.matrices.source import Selection
from ninja_py.monitor import Monitor
from ninja_py.sizes import MAX_COLUMNS

# A batch as text, as calls, and as slots.
_BYTES_PER_READING_THREAD = 12 * BATCH_BYTES


@dataclass
class _Records:
    """How many have been read. Those that are seldom called are among the first two kinds."""

    passed: int = 0
    failed: int = 0
    without_genotypes: int = 0
    seldom_called: int = 0
    has_reference_blocks: bool = False


class GenotypesInput(CallsInput):
    def __init__(self, _: Any, first: Genotypes, settings: ReadSettings) -> None:
        super().__init__(first.source, "genotypes", settings)
        names, places = self._choose_samples(first.samples)
        self._store = GenotypeStore(len(names), settings.spool())
        self._records = _Records()
        # Of the calls of all samples at the sites taken; those of a .bed are under True.
        self._tallies = {
            is_bed: np.zeros(absent_calls.ALL + 1, np.int64) for is_bed in (False, True)
        }
        room = settings.memory // _BYTES_PER_READING_THREAD
        self._reading_threads = max(min(settings.threads, room), 1)
        with self._monitor.phase("reading", PARTS_OF_A_FILE * (1 + len(settings.more_sources))):
            for number, file in enumerate(all_files(first, "genotypes", settings)):
                self._read(file, _places_in(file, first)[places], number)
        self._report_sites()
        self._report_calls()
        with self._monitor.phase("comparing the samples", self._store.sites):
            called, groups = self._store.census(self._monitor.advance)
        coverage = called / self._store.sites
        self._samples = self._keep_samples(names, coverage, groups, self._store.digest)
        self._choice, self._most = self._store.every_slot(), self._store.most_differences
        # A replicate has a choice of its own.
        choices = sum(slots.nbytes for slots in self._choice.values())
        choices *= 4 if self._options.bootstrap else 1
        self.size = self._size_of(f"{self._store.sites:,} sites", choices)

    def offers(self, room: int, monitor: Monitor) -> list[Offer]:
        """All blocks in memory; and one at a time, if there are many."""

        def new_blocks() -> GenotypeBlocks:
            return GenotypeBlocks(self._store, self._choice, self._samples, self.model, self._most)

        def pack(monitor: Monitor) -> Selection:
            held = new_blocks()
            with monitor.phase("packing", len(held)):
                held.hold(self._reading_threads, monitor.advance)
            return Selection(RowsFromBlocks(held))

        blocks, cap = new_blocks(), self._cap(self._most)
        thread_bytes = blocks.thread_bytes + group_bytes(blocks.n)
        whole = self._computed(
            pack,
            cap,
            held_bytes=blocks.packed_bytes,
            thread_bytes=thread_bytes,
            nanoseconds_per_pair=blocks.nanoseconds_per_pair,
        )
        summed = replace(self._summed(blocks, cap), thread_bytes=thread_bytes)
        return [whole, summed] if blocks.packed_bytes > blocks.block_bytes else [whole]

    def _nearness(self, room: int) -> list[Nearness]:
        def new_blocks() -> GenotypeBlocks:
            model = self._model_to_place
            return GenotypeBlocks(self._store, self._choice, self._samples, model, self._most)

        def whole() -> RowsFromBlocks:
            held = new_blocks()
            held.hold(self._reading_threads, self._pause)
            return RowsFromBlocks(held)

        blocks = new_blocks()
        thread_bytes = blocks.thread_bytes + group_bytes(blocks.n)
        return [
            Nearness(whole, blocks.packed_bytes, thread_bytes),
            Nearness(lambda: RowsFromBlocks(blocks, False), blocks.block_bytes + thread_bytes),
        ]

    def _resample_columns(self, random: np.random.RandomState) -> None:
        store = self._store
        self._choice, self._most = store.resampled(random), store.sites * store.highest_ploidy

    def _read(self, file: Genotypes, places: Array, number: int) -> None:
        counts_alleles = self.model.counts_differences
        takes_all = np.array_equal(places, np.arange(len(file.samples)))

        # An older job's saved sums are of the slots that it had.
        most_steps = sys.maxsize if self._settings.has_older_defaults else MOST_STEPS

        def encode(batch: Callable[[], Sites]) -> tuple[Sites, Array, EncodedSites]:
            sites = batch()
            tally = absent_calls.tally_calls(sites, len(file.samples))
            if self._options.absent_is_reference:
                absent_calls.fill_with_reference(file.source, sites, len(file.samples))
            if sites.is_bed:
                encoded = encode_bed(sites.values, len(file.samples), places, counts_alleles)
            else:
                calls = sites.values if takes_all else sites.values.take(places, axis=1)
                encoded = encode_calls(calls, counts_alleles, most_steps)
            return sites, tally, encoded

        with closing(ordered_map(encode, file.batches, self._reading_threads)) as batches:
            for sites, tally, encoded in batches:
                self._check_has_no_blocks(file, sites)
                is_taken = self._add(sites, encoded)
                if file.may_be_merged:
                    self._tallies[sites.is_bed] += is_taken @ tally
                if self._store.sites > MAX_COLUMNS:
                    raise InputError(
                        f"{file.source}: there are over {MAX_COLUMNS:,} sites, which is the limit; "
                        "keep only the variable ones, or thin them"
                    )
                self._monitor.advance(int(PARTS_OF_A_FILE * (number + file.progress())))

    def _check_has_no_blocks(self, file: Genotypes, sites: Sites) -> None:
        if sites.has_reference_blocks and not self._records.has_reference_blocks:
            self._records.has_reference_blocks = True
            self._settings.stop_and_ask(
                f"{file.source}: this is a gVCF, whose reference blocks are not read. Genotype the "
                "samples together, with GATK's GenotypeGVCFs or bcftools merge --gvcf, and keep "
                "the variants with bcftools view -i 'GT=\"alt\"'. If the blocks have LEN, keep the "
                "variants of this file in that way, and use --absent-is-reference"
            )

    def _add(self, sites: Sites, encoded: EncodedSites) -> Array:
        """Returns which sites FILTER lets through."""
        records, samples = self._records, self._store.samples
        passes = np.ones(len(encoded.called), np.bool_) if sites.passes is None else sites.passes
        keeps_failed = self._options.keep_filtered
        if self._settings.has_older_defaults and not records.passed:
            # Such a job takes the records that failed, unless it finds one that did not.
            keeps_failed = not passes.any()
            if not keeps_failed:
                self._store.close()
                self._store = GenotypeStore(samples, self._settings.spool())
                records.seldom_called = 0
        records.passed += int(passes.sum())
        records.failed += int((~passes).sum())
        records.without_genotypes += sites.without_genotypes
        is_taken, is_called = passes | keeps_failed, self._enough_called(encoded.called, samples)
        records.seldom_called += int((is_taken & ~is_called).sum())
        self._store.add(encoded, is_taken & is_called)
        return is_taken

    def _report_sites(self) -> None:
        records, monitor = self._records, self._monitor
        failed, without = records.failed, records.without_genotypes
        total = records.passed + failed + without
        if without == total:
            raise InputError(
                f"{self.name}: no record has GT; call the genotypes first, as by bcftools call. If "
                "this is from Gubbins, give its filtered_polymorphic_sites.fasta instead"
                if total
                else f"{self.name}: there are no sites; check the step that made the file"
            )
        if failed > records.passed and not self._options.keep_filtered:
            self._settings.stop_and_ask(
                f"{self.name}: {failed:,} of the {total:,} records have neither PASS nor . under "
                "FILTER; use them too with --keep-filtered, or if they did fail, "
                + (
                    "take them out with bcftools view -f PASS,."
                    if records.passed
                    else "call the variants again"
                )
            )
        if failed and records.passed and not self._options.keep_filtered:
            monitor.counts["records_that_failed_filter"] = failed
            monitor.note(f"Left out {failed:,} of {total:,} records, which failed FILTER")
        if without:
            monitor.note(f"Left out {without:,} of {total:,} records, which have no GT")
        self._report_site_filter(self._store.sites, records.seldom_called, "sites")

    def _report_calls(self) -> None:
        for is_bed, tally in self._tallies.items():
            absent = f"{tally[absent_calls.ABSENT]:,} of the {tally[absent_calls.ALL]:,} calls"
            if not self._options.absent_is_reference and absent_calls.seems_merged(tally, is_bed):
                self._settings.stop_and_ask(
                    f"{self.name}: {absent} are missing, and none or hardly any is the "
                    "reference's, as when files that list each sample's variants are merged. Use "
                    "--absent-is-reference, or to tell the reference from a lack of reads, call "
                    "all the samples together"
                )
            if unread := tally[absent_calls.UNREAD]:
                self._monitor.note(
                    f"Took {unread:,} reference calls as missing, since they have no reads (DP=0)"
                )


def _places_in(file: Genotypes, first: Genotypes) -> Array:
    """Where each of the first file's samples is in this one."""
    if file.samples == first.samples:
        return np.arange(len(first.samples))
    place_of = {name: place for place, name in enumerate(file.samples)}
    if len(place_of) == len(file.samples) and sorted(place_of) == sorted(first.samples):
        return np.array([place_of[name] for name in first.samples])
    odd = sorted(set(place_of) ^ set(first.samples))
    example = f" ({odd[0]!r} is in only one of them)" if odd else ""
    raise InputError(
        f"{file.source}: its samples are not those of {first.source}{example}. Several files are "
        "taken as chromosomes of the same samples. Call all the samples together, or merge the "
        "files with bcftools merge or plink --merge-list; if each lists only its own samples' "
        "variants, then read the merged file with --absent-is-reference"
    )
