"""What the planner and the builder may ask of any input. Nobody asks which kind it is."""

import functools
from abc import ABC, abstractmethod
from collections.abc import Callable
from dataclasses import dataclass, replace
from typing import Literal

import numpy as np

from ninja_py.arrays import Array
from ninja_py.inputs.coverage import POORLY_TYPED_BELOW, usual_coverage
from ninja_py.jobs.workspace import Workspace
from ninja_py.matrices.capped import CappedPairs
from ninja_py.matrices.inspection import Inspection
from ninja_py.matrices.source import Selection, rows_of
from ninja_py.methods.likelihood.needs import Needs
from ninja_py.methods.likelihood.sites import Sites
from ninja_py.methods.placement.placer import Judge
from ninja_py.monitor import Monitor
from ninja_py.trees.join_table import JoinTable

Place = Literal["memory", "disk", "computed", "in place"]


@dataclass(frozen=True)
class InputSize:
    """What the planner needs to know of an input, whichever of its offers it takes."""

    summary: str
    taxa: int
    # Rows in memory are kept once for each distinct sequence or sample.
    distinct: int
    name_bytes: int = 0
    held_bytes: int = 0
    # Further taxa, which are placed on the tree of these.
    placed: int = 0


@dataclass(frozen=True)
class Placement:
    """The planner's answer: where the leaf rows are to live, and what making them may use."""

    place: Place
    keeps_a_triangle: bool
    threads: int
    spare_bytes: int
    # Once the row sums are saved, every row that is read is checked against its sum.
    rows_are_checked_later: bool = False
    # A triangle in memory that is slow to compute goes into checkpoints.
    saves_the_triangle: bool = False


@dataclass
class Leaves:
    """The taxa, and the rows of their distances."""

    # The input's name, for messages.
    source: str
    names: list[str]
    # Its base has each distinct taxon once, in the order that is cheapest to read.
    rows: Selection
    # Tells this input from any other. Empty until `vet` has passed the rows.
    digest: str
    capped: CappedPairs
    # Makes stored rows durable. That waits for the first checkpoint: a quick job needs none.
    commit: Callable[[], None] = lambda: None
    # Under --collapse-identical, how many taxa each row stands for.
    copies: Array | None = None
    # For rows that nobody has looked at yet: their digest, or "" if they must be mended in a copy.
    vet: Callable[[Inspection], str] | None = None
    # For a matrix with NaNs, how many each row has.
    unknown: Array | None = None
    # What places a taxon, given some memory, if least squares on the rows does not.
    judge: Callable[[int], Judge] | None = None

    def __post_init__(self) -> None:
        # Once is enough.
        self.commit = functools.cache(self.commit)

    def only(self, is_kept: Array) -> "Leaves":
        """Some leaves of a matrix. The others' rows are read, to count their unknown pairs out."""
        if is_kept.all():
            return self
        kept, unknown = np.flatnonzero(is_kept), self.unknown
        for leaf in np.flatnonzero(~is_kept).tolist() if unknown is not None else ():
            unknown = unknown - np.isnan(rows_of(self.rows, [leaf])[0])
        return replace(
            self,
            names=[self.names[leaf] for leaf in kept.tolist()],
            rows=Selection(Selection(self.rows, kept)),
            capped=CappedPairs(np.zeros(len(kept), bool)),
            unknown=None if unknown is None else unknown[kept],
        )


@dataclass(frozen=True)
class Offer:
    """A representation in which an input can give its distances, and what that one costs."""

    places: tuple[Place, ...]
    # Does the heavy work: reads or computes the rows, unless they are made when wanted.
    leaves: Callable[[Placement, Workspace], Leaves]
    # Memory that is held for as long as rows are made, and only until they are stored.
    held_bytes: int = 0
    making_bytes: int = 0
    # What each thread that makes rows keeps for that.
    thread_bytes: int = 0
    scratch_disk: int = 0
    nanoseconds_per_pair: float = 0
    # It gives each distance once.
    is_triangle: bool = False
    # Its `held_bytes` were taken to work it out, and stay taken for as long as it is kept.
    is_prepared: bool = False
    # The kind of store that its rows lie in already, as --store names it.
    store: str | None = None

    @property
    def is_computed(self) -> bool:
        return "computed" in self.places


@dataclass(frozen=True)
class Replicate:
    """An input with resampled columns. Its leaf k is leaf `order[k]` of the original."""

    input: "Input"
    order: Array


class Input(ABC):
    """An input that has been read for long enough to plan."""

    name: str
    size: InputSize
    # The names of the taxa that `set_fragments_apart` left out.
    left_out: tuple[str, ...] = ()
    # None for a matrix.
    model_name: str | None = None

    @property
    def names(self) -> list[str] | None:
        """Every taxon's name, copies included; None if only its leaves can tell."""
        return None

    @property
    def digest(self) -> str | None:
        """What tells this input from any other; None if only its leaves can tell."""
        return None

    @abstractmethod
    def offers(self, room: int, monitor: Monitor) -> list[Offer]:
        """For the planner to choose from. Working them out may take `room` bytes."""

    def offers_to_place(self, room: int, monitor: Monitor) -> list[Offer]:
        """Of rows that say which taxa are near, with NaN where that is unknown."""
        return self.offers(room, monitor)

    def leave_out_the_useless(self) -> Array:
        """Leave out the taxa with no data, and say which of the distinct rest can be joined."""
        return np.ones(self.size.distinct, bool)

    def set_fragments_apart(self) -> None:  # noqa: B027
        """The same; and there may be a `backbone`."""

    @property
    def backbone(self) -> "Input":
        """The taxa that are joined, as an input of their own."""
        return self

    @property
    def is_fragment(self) -> Array:
        """For each leaf, whether it is left out of the `backbone`."""
        return np.zeros(self.size.taxa, bool)

    @property
    def coverage_of_leaves(self) -> Array:
        """The share of the sites at which each has data."""
        return np.ones(self.size.taxa)

    @property
    def is_poorly_typed(self) -> Array:
        """Of each leaf. Where it has no data it differs from nobody, and so seems near."""
        coverage = self.coverage_of_leaves
        usual = usual_coverage(self.for_each_taxon(coverage))
        is_poor: Array = coverage < POORLY_TYPED_BELOW * usual * (1 - 1e-9)
        return is_poor

    def collapse(self) -> None:  # noqa: B027
        """From here on, identical taxa are one leaf."""

    def for_each_taxon(self, values: Array) -> Array:
        """Give each taxon the value of its leaf."""
        return values

    def with_copies(self, table: JoinTable) -> JoinTable:
        """The table with the taxa that `collapse` left out."""
        return table

    @property
    def likelihood_needs(self) -> Needs:
        """Only an alignment is asked this, and for its `sites`."""
        raise NotImplementedError

    def sites(self, room: int) -> tuple[Sites, float]:
        """For the likelihood of its leaves; and its distances' length of one change a site."""
        raise NotImplementedError

    def resampled(self, random: np.random.RandomState) -> Replicate:
        """A bootstrap replicate. The option's record says which kinds of input have one."""
        raise NotImplementedError
