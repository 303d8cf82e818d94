"""Allele profiles as an input."""

import hashlib
from collections.abc import Iterator
from typing import Any

import numpy as np

from ninja_py.arrays import Array
from ninja_py.distances.call_models import group_bytes
from ninja_py.distances.profiles.allele_codes import AlleleCensus, most_packed_bytes
from ninja_py.distances.profiles.store import ProfileBlocks, ProfileStore
from ninja_py.distances.site_blocks import RowsFromBlocks
from ninja_py.errors import ResourceError
from ninja_py.formats.calls.allele_labels import KEY_OF_0
from ninja_py.formats.calls.profiles import Profiles, one_table_of
from ninja_py.formats.calls.wide_tables import BYTES_PER_LOCUS
from ninja_py.formats.settings import ReadSettings
from ninja_py.inputs.base import Offer
from ninja_py.inputs.calls import PARTS_OF_A_FILE, CallsInput
from ninja_py.inputs.computed import Nearness
from ninja_py.inputs.several_files import all_files
from ninja_py.matrices.source import Selection
from ninja_py.monitor import Monitor
from ninja_py.sizes import MIB, RUNTIME_BYTES, memory_shortfall

_LEAST_ROOM = 16 * MIB
# More than any plan sets aside for a taxon, with its name and its rows in flight.
_BYTES_PER_SAMPLE = 4000


class ProfilesInput(CallsInput):
    def __init__(self, _: Any, profiles: Profiles, settings: ReadSettings) -> None:
        super().__init__(profiles.source, "profiles", settings)
        if settings.more_sources:
            profiles = one_table_of(profiles, all_files(profiles, "profiles", settings))
        self._store = ProfileStore(profiles.loci, settings.spool())
        with self._monitor.phase("reading", PARTS_OF_A_FILE):
            names, samples = self._choose_samples(self._read(profiles))
            self._loci = self._choose_loci(samples)
            self._samples = samples[self._keep_samples(names, *self._census(samples))]
        self.size = self._size_of(f"{len(self._loci):,} loci", self._store.held_bytes)

    def offers(self, room: int, monitor: Monitor) -> list[Offer]:
        samples, loci, census = self._samples, self._loci, self._allele_census()

        def pack(monitor: Monitor) -> Selection:
            with monitor.phase("packing", len(samples)):
                blocks = ProfileBlocks(census.pack(monitor.advance), self.model, len(loci))
            return Selection(RowsFromBlocks(blocks))

        offer = self._computed(
            pack,
            self._cap(len(loci)),
            held_bytes=census.packed_bytes,
            thread_bytes=group_bytes(len(samples)),
            nanoseconds_per_pair=census.nanoseconds_per_pair,
        )
        return [offer]

    def _nearness(self, room: int) -> list[Nearness]:
        census, loci = self._allele_census(), len(self._loci)

        def whole() -> RowsFromBlocks:
            packed = census.pack(self._pause)
            return RowsFromBlocks(ProfileBlocks(packed, self._model_to_place, loci))

        return [Nearness(whole, census.packed_bytes, group_bytes(census.n))]

    def _allele_census(self) -> AlleleCensus:
        store, samples, loci = self._store, self._samples, self._loci
        return AlleleCensus(
            lambda: store.batches(samples, loci), len(samples), store.locus_of_allele, loci
        )

    def _resample_columns(self, random: np.random.RandomState) -> None:
        count = len(self._loci)
        self._loci = self._loci[np.sort(random.randint(0, count, count))]

    def _read(self, profiles: Profiles) -> list[str]:
        """Fill the store, and return every sample's name."""
        names: list[str] = []
        beside = RUNTIME_BYTES + BYTES_PER_LOCUS * profiles.loci
        # A small table is among the readers' buffers.
        room = max(self._settings.budget - beside, _LEAST_ROOM)
        for some_names, keys in profiles.batches:
            names += some_names
            if self._store.bytes_to_add(len(keys)) > room:
                raise self._too_many_alleles(profiles, keys, len(names), beside)
            self._store.add(keys)
            self._monitor.advance(int(PARTS_OF_A_FILE * profiles.progress()))
        self._store.finish(KEY_OF_0 if profiles.zero_is_missing() else 0)
        return names

    def _too_many_alleles(
        self, profiles: Profiles, keys: Array, samples: int, beside: int
    ) -> ResourceError:
        """The rest is read but not kept, so that the memory that we name is enough for the job."""

        def rest() -> Iterator[Array]:
            nonlocal samples
            yield keys
            for names, more in profiles.batches:
                samples += len(names)
                self._monitor.advance(int(PARTS_OF_A_FILE * profiles.progress()))
                yield more

        needed = beside + self._store.bytes_for_all(rest())
        needed += most_packed_bytes(samples, profiles.loci) + _BYTES_PER_SAMPLE * samples
        return ResourceError(
            f"{self.name}: the alleles of its {samples:,} samples need up to "
            f"{memory_shortfall(needed, self._settings.budget)}; raise --memory"
        )

    def _choose_loci(self, samples: Array) -> Array:
        loci = np.arange(self._store.loci)
        if not self._options.min_site_coverage:
            return loci
        called = np.zeros(len(loci), np.int64)
        for batch in self._store.batches(samples, loci):
            self._monitor.stop_if_requested()
            called += np.count_nonzero(batch, axis=0)
        kept = loci[self._enough_called(called, len(samples))]
        self._report_site_filter(len(kept), len(loci) - len(kept), "loci")
        return kept

    def _census(self, samples: Array) -> tuple[Array, Array, bytes]:
        """Each sample's coverage, a number that only identical samples share, and a digest."""
        numbers: dict[bytes, int] = {}
        called, groups = [], []
        for batch in self._store.batches(samples, self._loci):
            self._monitor.stop_if_requested()
            for row in batch:
                called.append(np.count_nonzero(row))
                groups.append(numbers.setdefault(hashlib.sha256(row).digest()[:16], len(numbers)))
        digest = hashlib.sha256(b"".join(numbers) + np.array(groups).tobytes()).digest()
        return np.array(called) / len(self._loci), np.array(groups), digest
