"""What allele profiles and genotypes share as inputs: their names, filters and models."""

import hashlib
import math
from dataclasses import replace

import numpy as np

from ninja_py.arrays import Array, by_first_appearance
from ninja_py.distances.call_models import SCALED, CallModel
from ninja_py.errors import InputError
from ninja_py.formats.name_index import NameIndex
from ninja_py.formats.name_lists import NameList
from ninja_py.formats.names import checked_names, given_names
from ninja_py.formats.settings import ReadSettings
from ninja_py.inputs.base import InputSize
from ninja_py.inputs.computed import ComputedInput
from ninja_py.inputs.coverage import (
    POORLY_TYPED_BELOW,
    covered_enough,
    fragment_threshold,
    warn_of_poor_coverage,
)
from ninja_py.registry.entries import load
from ninja_py.registry.models import find_model, model_names_for
from ninja_py.sizes import MAX_TAXA

# The progress of reading is counted in these.
PARTS_OF_A_FILE = 1000


class CallsInput(ComputedInput):
    """--samples acts first, then --min-site-coverage, and last --min-coverage."""

    # The places of the distinct samples among all that were read.
    _samples: Array

    def __init__(self, source: str, kind: str, settings: ReadSettings) -> None:
        super().__init__(settings)
        self.name, self._kind = source, kind
        # A count draws poorly typed samples towards all others, which bends a tree.
        is_scaled = kind == "profiles" and settings.builds_tree and not settings.has_older_defaults
        entry = find_model(self._options.model or ("scaled" if is_scaled else None), kind)
        if entry is None:
            raise InputError(
                f"{source}: the model {self._options.model} is not for {kind}; "
                f"choose from {', '.join(model_names_for(kind))}"
            )
        self._model: CallModel = load(entry.definition)
        self.model_name = self._model.name

    @property
    def model(self) -> CallModel:
        return replace(self._model, marks_unknown=self._marks_unknown)

    @property
    def _model_to_place(self) -> CallModel:
        """A count would draw a poorly typed sample towards all others."""
        return replace(
            SCALED if self._model.counts_differences else self._model, marks_unknown=True
        )

    def _keep_data_of(self, is_kept: Array) -> None:
        self._samples = self._samples[is_kept]

    def _fragment_threshold(self) -> float:
        return fragment_threshold(self.coverage[self.row_of], POORLY_TYPED_BELOW)

    def _cap(self, most_differences: int) -> float:
        """A share of 1 is usual among a few loci. It is amiss only if no site was compared."""
        may_share_no_site = np.sort(self.coverage)[:2].sum() <= 1
        may_share_no_site &= not self._settings.places_fragments
        return self.model.cap_for(most_differences) if may_share_no_site else math.inf

    def _choose_samples(self, own_names: list[str]) -> tuple[list[str], Array]:
        """The names and the places of the samples that --samples takes, in the input's order."""
        if not 0 < len(own_names) <= MAX_TAXA:
            raise InputError(
                f"{self.name}: there are {len(own_names):,} samples, over the limit of {MAX_TAXA:,}"
                if own_names
                else f"{self.name}: there are no samples; give a file that has their {self._kind}"
            )
        names = given_names(self.name, own_names, self._settings)
        places = np.arange(len(names))
        if samples := self._options.samples:
            listed = NameList.of(samples, "samples", self._monitor, self._settings.budget)
            taxa = NameIndex(names)
            taken = {names[i] for i in listed.as_plinks(taxa).find_all(taxa, self.name)}
            places = np.flatnonzero([name in taken for name in names])
            names = [names[i] for i in places]
        return checked_names(self.name, names, self._options.duplicate_names == "rename"), places

    def _enough_called(self, called: Array, samples: int) -> Array:
        """Which sites --min-site-coverage keeps, given how many samples have each."""
        return called / samples >= (self._options.min_site_coverage or 0)

    def _report_site_filter(self, kept: int, left_out: int, sites: str) -> None:
        least = self._options.min_site_coverage
        if left_out and not kept:
            raise InputError(
                f"{self.name}: --min-site-coverage {least:g} leaves none of the {left_out:,} "
                f"{sites}; lower it"
            )
        if left_out:
            self._monitor.warn(
                f"--min-site-coverage {least:g} left out {left_out:,} of "
                f"{kept + left_out:,} {sites}"
            )

    def _keep_samples(
        self, names: list[str], coverage: Array, groups: Array, content: bytes
    ) -> Array:
        """Settle the taxa, and return the places of the distinct ones among these samples.

        Identical samples have one number in `groups`. `content` is a digest of all their calls.
        """
        if not coverage.any():
            raise InputError(f"{self.name}: no sample has any call; check the step that made it")
        least = self._options.min_coverage
        kept = np.flatnonzero(covered_enough(self.name, names, coverage, least, self._monitor))
        self._names = [names[i] for i in kept]
        # Two samples with no calls are not known to be alike.
        groups = np.where(coverage > 0, groups, -1 - np.arange(len(groups)))[kept]
        firsts, numbers = by_first_appearance(groups)
        self.row_of, distinct = numbers.astype(np.uint32), kept[firsts]
        self.coverage = coverage[distinct]

        digest = hashlib.sha256(content + kept.tobytes() + "\n".join(self._names).encode())
        self._digest = f"{self._kind}-{self.model.name}-{digest.hexdigest()[:32]}"
        counts = self.model.counts_differences
        warn_of_poor_coverage(
            self._names, coverage[kept], self._settings, counts, poor_below=POORLY_TYPED_BELOW
        )
        return distinct

    def _size_of(self, sites: str, held_bytes: int) -> InputSize:
        taxa, distinct = len(self.names), len(self.coverage)
        summary = f"{self._kind} of {taxa:,} samples ({distinct:,} distinct) at {sites}"
        name_bytes = sum(map(len, self.names))
        return InputSize(
            f"{summary}; model {self.model.name}", taxa, distinct, name_bytes, held_bytes
        )
