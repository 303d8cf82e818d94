"""What all inputs share whose distances we compute: alignments, profiles and genotypes."""

import copy
import functools
import itertools
import math
from abc import abstractmethod
from collections.abc import Callable
from dataclasses import replace
from typing import Any, NamedTuple

import numpy as np

from ninja_py.arrays import Array, by_first_appearance
from ninja_py.distances.site_blocks import RowsFromBlocks, SiteBlocks
from ninja_py.errors import InputError, ResourceError
from ninja_py.formats.settings import ReadSettings
from ninja_py.inputs.base import Input, Leaves, Offer, Placement, Replicate
from ninja_py.inputs.capped_pairs import CapAdvice, report_capped_pairs
from ninja_py.inputs.coverage import fragment_threshold, groups_apart, say_left_out
from ninja_py.inputs.fragments import divide, is_in_doubt
from ninja_py.inputs.kept_triangle import kept_triangle
from ninja_py.inputs.leaf_store import open_leaf_store
from ninja_py.inputs.row_blocks import stored_leaves
from ninja_py.inputs.summed import fill_by_summing, summing_bytes
from ninja_py.jobs.workspace import Workspace
from ninja_py.matrices.capped import CappedPairs
from ninja_py.matrices.source import DistanceSource, Selection
from ninja_py.methods.placement.placer import Judge
from ninja_py.monitor import Monitor
from ninja_py.sizes import RUNTIME_BYTES, memory_shortfall
from ninja_py.trees.join_table import JoinTable

# What a taxon that is no leaf takes in the end, with its part of the Newick text.
_BYTES_PER_COPY = 200


class Nearness(NamedTuple):
    """A way to rows that say which distinct taxa are near, with NaN where no site is shared."""

    make: Callable[[], DistanceSource]
    held_bytes: int
    thread_bytes: int = 0
    scratch_disk: int = 0


class ComputedInput(Input):
    """Distances are computed among the distinct taxa only; taxon i has row `row_of[i]` of those.

    Distinct taxa are numbered in order of appearance.
    """

    row_of: Array
    _names: list[str]
    _digest: str
    # For each distinct taxon, the share of the sites at which it has data.
    coverage: Array
    model_name: str

    def __init__(self, settings: ReadSettings) -> None:
        self._settings, self._options, self._monitor = settings, settings.options, settings.monitor
        self._is_collapsed = False
        # In a replicate, the leaf of the original that each leaf stands for.
        self._order: Array | None = None
        # Of the distinct taxa, if some are not.
        self._is_joined: Array | None = None
        self._marks_unknown = settings.places_fragments

    @property
    def names(self) -> list[str]:
        return self._names

    @property
    def digest(self) -> str:
        return self._digest

    @abstractmethod
    def _keep_data_of(self, is_kept: Array) -> None:
        """Forget the distinct taxa outside this mask, leaving shallow copies as they are."""

    @abstractmethod
    def _nearness(self, room: int) -> list[Nearness]:
        """The quickest first, and the leanest last."""

    def offers_to_place(self, room: int, monitor: Monitor) -> list[Offer]:
        def leaves(way: Nearness, _: Placement, __: Workspace) -> Leaves:
            rows = Selection(way.make(), self._row_of_each_leaf())
            return replace(self._as_leaves(rows, math.inf), judge=self._judge())

        return [
            Offer(
                ("computed",),
                functools.partial(leaves, way),
                way.held_bytes,
                thread_bytes=way.thread_bytes,
                scratch_disk=way.scratch_disk,
                nanoseconds_per_pair=rank,
            )
            for rank, way in enumerate(self._ways_to_nearness)
        ]

    def _fragment_threshold(self) -> float:
        return fragment_threshold(self.coverage[self.row_of])

    def _shares_of_usual_sites(self) -> Array:
        """For each distinct taxon, its share of some sites that the well covered tend to have."""
        return self.coverage

    def set_fragments_apart(self) -> None:
        # A backbone has no unknown pair. A replicate of it might, and then has the cap.
        self._marks_unknown = False
        is_joined = self.leave_out_the_useless()
        self._is_joined = None if is_joined.all() else is_joined

    def leave_out_the_useless(self) -> Array:
        self._leave_out(self.coverage == 0)
        threshold, shares = self._fragment_threshold(), self.coverage
        is_well_covered = self.coverage >= threshold
        if is_in_doubt(is_well_covered, shares).any():
            shares = self._shares_of_usual_sites()
        rows = functools.cache(self._rows_before_planning)
        found = divide(is_well_covered, shares, rows, self._pause)
        is_useless = found.is_alone & ~is_well_covered
        if (is_apart := (found.is_unlinked & ~is_useless)[self.row_of]).any():
            raise InputError(
                f"{self.name}: {groups_apart(self.names, is_apart)} have no site in common, so "
                "nothing shows how they are related. Add some taxa that have the sites of both, "
                "or build a tree of each group"
            )
        self._leave_out(is_useless)
        return found.is_joined[~is_useless]

    @property
    def backbone(self) -> Input:
        return self if self._is_joined is None else self._backbone

    @functools.cached_property
    def _backbone(self) -> Input:
        assert self._is_joined is not None
        part, is_fragment = copy.copy(self), self.is_fragment
        part._is_joined = None
        part._keep_only(self._is_joined)
        part.size = replace(part.size, placed=int(is_fragment.sum()))
        if self._order is not None:
            part._order = np.argsort(np.argsort(self._order[~is_fragment]))
        return part

    @property
    def is_fragment(self) -> Array:
        if self._is_joined is None:
            return super().is_fragment
        return ~self._is_joined[self._row_of_each_leaf()]

    @property
    def coverage_of_leaves(self) -> Array:
        return self.coverage[self._row_of_each_leaf()]

    @abstractmethod
    def _resample_columns(self, random: np.random.RandomState) -> None:
        """On a shallow copy: draw as many columns as there are."""

    def collapse(self) -> None:
        self._is_collapsed, size = True, self.size
        name_bytes = size.name_bytes + _BYTES_PER_COPY * size.taxa
        self.size = replace(size, taxa=size.distinct, name_bytes=name_bytes)

    def for_each_taxon(self, values: Array) -> Array:
        return values[self.row_of] if self._is_collapsed else values

    def with_copies(self, table: JoinTable) -> JoinTable:
        return table.with_copies(self.row_of) if self._is_collapsed else table

    def resampled(self, random: np.random.RandomState) -> Replicate:
        other = copy.copy(self)
        other._forget_what_was_derived()
        other._resample_columns(random)
        # Ties go by a taxon's place, so in one order identical taxa would gain full support.
        other._order = random.permutation(other.size.taxa)
        return Replicate(other, other._order)

    def _computed(self, pack: Callable[[Monitor], Selection], cap: float, **costs: Any) -> Offer:
        """The offer of data that are held whole. `pack` gives the distinct taxa's matrix."""

        def leaves(placement: Placement, workspace: Workspace) -> Leaves:
            distinct = pack(workspace.monitor)
            row_of = distinct.row_of[self._row_of_each_leaf()]
            leaves = self._as_leaves(Selection(distinct.base, row_of), cap)
            if placement.place == "memory":
                return kept_triangle(leaves, placement, workspace)
            if placement.place == "disk":
                return stored_leaves(leaves, placement, workspace)
            return leaves

        return Offer(("computed", "memory", "disk"), leaves, is_triangle=True, **costs)

    def _summed(self, blocks: SiteBlocks, cap: float, spooled_bytes: int = 0) -> Offer:
        """The offer of data that are packed a block at a time, and spooled if wanted again."""

        def leaves(placement: Placement, workspace: Workspace) -> Leaves:
            store = open_leaf_store(workspace, self.size.taxa)
            leaves = self._as_leaves(Selection(store), cap)
            fill_by_summing(store, blocks, self._row_of_each_leaf(), leaves, placement, workspace)
            return leaves

        def rows_when_wanted(_: Placement, __: Workspace) -> Leaves:
            rows = Selection(RowsFromBlocks(blocks, are_held=False), self._row_of_each_leaf())
            return self._as_leaves(rows, cap)

        if self._settings.reads_some_rows:
            return Offer(
                ("computed",),
                rows_when_wanted,
                held_bytes=blocks.block_bytes + 2 * blocks.rows_in_a_group * blocks.row_bytes,
                scratch_disk=spooled_bytes,
                nanoseconds_per_pair=math.inf,
            )
        making_bytes = summing_bytes(blocks, self.size.taxa)
        return Offer(("disk",), leaves, making_bytes=making_bytes, scratch_disk=spooled_bytes)

    def _pause(self, _done: int = 0) -> None:
        self._monitor.stop_if_requested()

    def _judge(self) -> Callable[[int], Judge] | None:
        return None

    @property
    def _room_before_planning(self) -> int:
        return self._settings.budget - RUNTIME_BYTES - self.size.held_bytes

    @functools.cached_property
    def _ways_to_nearness(self) -> list[Nearness]:
        return self._nearness(self._room_before_planning)

    def _rows_before_planning(self) -> DistanceSource:
        room, ways = self._room_before_planning, self._ways_to_nearness
        if fitting := [way for way in ways if way.held_bytes <= room]:
            return fitting[0].make()
        needed = self._settings.budget - room + ways[-1].held_bytes
        raise ResourceError(
            f"{self.name}: comparing these taxa needs at least "
            f"{memory_shortfall(needed, self._settings.budget)}; raise --memory"
        )

    def _leave_out(self, is_useless: Array) -> None:
        if is_useless.any():
            names = list(itertools.compress(self.names, is_useless[self.row_of]))
            say_left_out(names, "no usable data", self._monitor)
            self.left_out += tuple(names)
            self._keep_only(~is_useless)

    def _forget_what_was_derived(self) -> None:
        for name in ("_backbone", "_ways_to_nearness"):
            vars(self).pop(name, None)

    def _keep_only(self, is_kept: Array) -> None:
        self._keep_data_of(is_kept)
        self._forget_what_was_derived()
        is_taxon_kept = is_kept[self.row_of]
        self._names = list(itertools.compress(self.names, is_taxon_kept))
        self.row_of = (np.cumsum(is_kept) - 1).astype(np.uint32)[self.row_of[is_taxon_kept]]
        self.coverage, distinct = self.coverage[is_kept], int(is_kept.sum())
        taxa = distinct if self._is_collapsed else len(self.names)
        self.size = replace(self.size, taxa=taxa, distinct=distinct)

    def _cap_advice(self) -> CapAdvice:
        return CapAdvice(self.model_name)

    def _row_of_each_leaf(self) -> Array:
        row_of = np.arange(self.size.distinct) if self._is_collapsed else self.row_of
        return row_of if self._order is None else row_of[self._order]

    def _as_leaves(self, rows: Selection, cap: float) -> Leaves:
        row_of, firsts = self._row_of_each_leaf(), by_first_appearance(self.row_of)[0]
        distinct_names = [self.names[i] for i in firsts.tolist()]
        is_first_copy = np.isin(np.arange(rows.n), by_first_appearance(row_of)[0])

        def report(counts: Array) -> None:
            advice, monitor = self._cap_advice(), self._monitor
            report_capped_pairs(
                counts[is_first_copy], cap, distinct_names, self.coverage, advice, monitor
            )

        capped = CappedPairs(is_first_copy, cap if self._order is None else math.inf, report)
        if not self._is_collapsed:
            return Leaves(self.name, self.names, rows, self.digest, capped)
        copies = np.bincount(self.row_of)[row_of]
        return Leaves(self.name, distinct_names, rows, self.digest, capped, copies=copies)
