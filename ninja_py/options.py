"""Every option of a job, declared once. This module must stay quick to import.

The command line, the API, the stored plan and docs/reference.md all follow from these records.
"""

# The calls in `Options` make fields, and no shared defaults.
# ruff: noqa: RUF009
from collections.abc import Callable
from dataclasses import asdict, dataclass, field, fields
from enum import IntEnum
from typing import Any, Literal

from ninja_py import option_values as values
from ninja_py.errors import OptionError
from ninja_py.registry.formats import FORMAT_NAMES
from ninja_py.registry.joining import METHODS, SEARCHES
from ninja_py.registry.layouts import LAYOUTS
from ninja_py.registry.models import MODEL_NAMES, UNLISTED_MODEL_NAMES
from ninja_py.registry.refining import LOCAL_SUPPORT, REFINEMENTS, SUPPORTS
from ninja_py.sizes import MAX_DISTANCE, parse_size

# The headings in --help and in the reference.
METHOD, SUPPORT, MODEL, FILTERS = "Method", "Support", "Distances", "Leaving data out"
READING, MATRICES = "Reading the input", "Reading a matrix"
OUTPUT, RESOURCES = "Output", "Resources"

_ALIGNMENT, _MATRIX = ("alignment",), ("matrix",)
_CALLS = ("profiles", "genotypes")
_WITH_COLUMNS = (*_ALIGNMENT, *_CALLS)


class Scope(IntEnum):
    """Which commands take an option. Each scope includes those before it."""

    ANY_JOB = 1  # `resume` and `part`, which may change these
    DISTANCES = 2  # `dist`, `cluster` and `nearest`
    TREE = 3


@dataclass(frozen=True)
class Requirement:
    """What the other options must be for one to have any effect."""

    wanted: str
    is_met: Callable[["Options"], bool]


@dataclass(frozen=True)
class Option:
    default: Any
    values: values.Values
    group: str
    help: str
    scope: Scope = Scope.TREE
    # Saved work is good only for the same value of such an option.
    decides_joins: bool = False
    # The kinds of input that it is for; None for all.
    kinds: tuple[str, ...] | None = None
    needs: Requirement | None = None


def _option(default: Any, *arguments: Any, **settings: Any) -> Any:
    return field(default=default, metadata={"option": Option(default, *arguments, **settings)})


def _for_distances(default: Any, *arguments: Any, **settings: Any) -> Any:
    """An option that changes the distances, and so the joins."""
    return _option(default, *arguments, scope=Scope.DISTANCES, decides_joins=True, **settings)


def _is_exact(options: "Options") -> bool:
    return METHODS[options.method].is_exact and options.start_tree is None


def _has_what_support_needs(options: "Options") -> bool:
    if options.support == LOCAL_SUPPORT:
        return options.maximises and not options.bootstrap
    return options.bootstrap > 0


_EXACT_METHOD = Requirement("--method nj, bionj or upgma, whose joins are minima", _is_exact)
_REPLICATES = Requirement("--bootstrap", lambda options: options.bootstrap > 0)
_UNROOTED_METHOD = Requirement(
    "a method whose tree has no root of its own",
    lambda options: not METHODS[options.method].is_rooted,
)


# fmt: off
@dataclass(frozen=True)
class Options:
    method: str = _option(
        "nj", values.one_of(METHODS), METHOD,
        "nj and bionj are exact; upgma is exact and rooted; fnj and stc are heuristics; mst is the "
        "minimum spanning tree.",
        decides_joins=True,
    )
    refine: str | None = _option(
        None, values.one_of(REFINEMENTS), METHOD,
        "Shorten the tree by balanced interchanges (bnni), or by regrafting too (spr). For an "
        "alignment, ml then goes on by likelihood, and is the most accurate.",
        decides_joins=True,
        needs=Requirement(
            "a method whose tree has no root of its own, and not mst",
            lambda options: _UNROOTED_METHOD.is_met(options) and not options.spans,
        ),
    )
    start_tree: str | None = _option(
        None, values.FILE, METHOD,
        "Add the taxa that this tree lacks to it, in place of joining them all.",
        decides_joins=True,
        needs=Requirement("a job without --method", lambda options: options.method == "nj"),
    )
    fragments: str = _for_distances(
        "place", values.one_of(["place", "join"]), METHOD,
        "Place taxa with little data on the tree of the others, or treat them like any other.",
    )
    search: str = _option(
        "ninja", values.one_of(SEARCHES), METHOD,
        "How to find each pair to join. All are exact.",
        decides_joins=True, needs=_EXACT_METHOD,
    )
    admit: int | Literal["all"] = _option(
        8, values.COUNT_OR_ALL, METHOD,
        "Pairs of each row to admit to the search at first; all is NINJA's own search.",
        decides_joins=True,
        needs=Requirement(
            "--search ninja", lambda options: _is_exact(options) and options.search == "ninja"
        ),
    )
    representatives: int = _option(
        5, values.whole_number(1, "K"), METHOD,
        "The size of STC's representative sets.",
        decides_joins=True,
        needs=Requirement("--method stc", lambda options: options.method == "stc"),
    )
    audit: int = _option(
        0, values.whole_number(0), METHOD,
        "Check N random joins against every pair, by brute force.",
        needs=_EXACT_METHOD,
    )
    collapse_identical: bool = _option(
        False, values.SWITCH, METHOD,
        "Build on the distinct sequences or samples, and add their copies afterwards.",
        decides_joins=True, kinds=_WITH_COLUMNS,
    )

    bootstrap: int = _option(
        0, values.whole_number(0), SUPPORT,
        "Label the edges with their support in N replicates.",
        kinds=_WITH_COLUMNS,
        needs=Requirement(
            "a model that does not count runs of gaps, and a method other than mst",
            lambda options: options.model != "onegap" and not options.spans,
        ),
    )
    support: str = _option(
        "fbp", values.one_of([*SUPPORTS, LOCAL_SUPPORT]), SUPPORT,
        "Felsenstein's proportion (fbp); the transfer bootstrap (tbe), which suits huge trees; or "
        "with --refine ml and no replicates, aBayes (local).",
        needs=Requirement(
            "--bootstrap if it is tbe, and --refine ml without --bootstrap if it is local",
            _has_what_support_needs,
        ),
    )
    seed: int = _option(
        1, values.whole_number(0, "S"), SUPPORT,
        "The same seed gives the same replicates.",
        decides_joins=True,
    )
    keep_replicates: str | None = _option(
        None, values.FILE, SUPPORT,
        "Write the replicates' trees here, one a line.",
        needs=_REPLICATES,
    )

    model: str | None = _for_distances(
        None, values.one_of(MODEL_NAMES, UNLISTED_MODEL_NAMES), MODEL,
        "Default: k2p for DNA, scoredist for protein, ibs for genotypes. Profiles and alignments "
        "of variable sites get scaled in a tree other than mst, and else count.",
        kinds=_WITH_COLUMNS,
    )
    gamma: float | None = _for_distances(
        None, values.number("ALPHA", "a shape from 0.05 to 1000", 0.05, 1000), MODEL,
        "Let rates vary among sites, by a gamma distribution of this shape.",
        kinds=_ALIGNMENT,
    )
    constant_sites: list[int] | None = _for_distances(
        None, values.SITE_COUNTS, MODEL,
        "How many constant columns were taken out of the alignment: in all, or of each base.",
        kinds=_ALIGNMENT,
    )
    alphabet: str | None = _for_distances(
        None, values.one_of(["dna", "protein"]), MODEL,
        "Default: what the file says, or else told from the letters.",
        kinds=_ALIGNMENT,
    )
    skip_ambiguous: bool = _option(
        False, values.SWITCH, MODEL,
        "Skip ambiguity codes such as R and Y, even where they hold much of the variation.",
        scope=Scope.DISTANCES, kinds=_ALIGNMENT,
    )

    min_coverage: float | None = _for_distances(
        None, values.SHARE, FILTERS,
        "Leave out sequences or samples that have data at under this share of the sites.",
        kinds=_WITH_COLUMNS,
    )
    min_site_coverage: float | None = _for_distances(
        None, values.SHARE, FILTERS,
        "Leave out loci or sites that are called in under this share of the samples.",
        kinds=_CALLS,
    )
    samples: str | list[str] | None = _for_distances(
        None, values.FILE_OR_NAMES, FILTERS,
        "Take only the samples or sequences that this file names, one a line.",
        kinds=_WITH_COLUMNS,
    )
    ignore_columns: list[str] | None = _for_distances(
        None, values.HEADINGS, FILTERS,
        "The columns of a table of samples that are not loci. Default: told from the table.",
        kinds=_CALLS,
    )
    keep_filtered: bool = _for_distances(
        False, values.SWITCH, FILTERS,
        "Use the records that failed FILTER too.",
        kinds=("genotypes",),
    )

    format: str | None = _for_distances(
        None, values.one_of(FORMAT_NAMES), READING,
        "Default: told from the content.",
    )
    names: str | None = _option(
        None, values.FILE, READING,
        "The taxa's names, one a line, in place of the input's own.",
        scope=Scope.DISTANCES,
    )
    name_column: str | None = _for_distances(
        None, values.text("COLUMN"), READING,
        "In a table of samples, the column of their names: a heading, or from 1. Default: 1.",
        kinds=_CALLS,
    )
    duplicate_names: str = _option(
        "refuse", values.one_of(["refuse", "rename"]), READING,
        "rename adds _2, _3 and so on to later copies of a name.",
        scope=Scope.DISTANCES,
    )
    full_names: bool = _for_distances(
        False, values.SWITCH, READING,
        "Name each FASTA sequence by its whole header, and not by the first word.",
        kinds=_ALIGNMENT,
    )
    dots: str | None = _for_distances(
        None, values.one_of(["gap", "same"]), READING,
        "A dot is a gap, or the same as in the first sequence. Default: told from the file.",
        kinds=_ALIGNMENT,
    )
    missing_codes: list[str] | None = _for_distances(
        None, values.CODES, READING,
        "The values that mean no data, such as 0 or -9,999; none if every number is data.",
        kinds=(*_CALLS, *_MATRIX),
    )
    absent_is_reference: bool = _for_distances(
        False, values.SWITCH, READING,
        "A missing call is the reference's allele, as after merging files of one sample each.",
        kinds=("genotypes",),
    )
    assume_whole: bool = _option(
        False, values.SWITCH, READING,
        "The input is whole, although it lacks bgzip's last block, chunks of a store, or pairs.",
        scope=Scope.DISTANCES,
    )

    similarity: bool = _for_distances(
        False, values.SWITCH, MATRICES,
        "The values are similarities, up to 1 or 100.",
        kinds=_MATRIX,
    )
    no_similarity: bool = _option(
        False, values.SWITCH, MATRICES,
        "The values are distances, although they look like similarities.",
        scope=Scope.DISTANCES, kinds=_MATRIX,
        needs=Requirement("a job without --similarity", lambda options: not options.similarity),
    )
    missing: float | None = _for_distances(
        None, values.number("VALUE", "a distance, 0 or more", 0, MAX_DISTANCE), MATRICES,
        "The distance of pairs that have none. Default: a tree estimates it.",
        kinds=_MATRIX,
    )
    symmetrize: bool = _for_distances(
        False, values.SWITCH, MATRICES,
        "Take the mean where d(i,j) and d(j,i) differ.",
        kinds=_MATRIX,
    )
    triangle: str | None = _for_distances(
        None, values.one_of(["lower", "upper"]), MATRICES,
        "Read this half of a square matrix, and ignore the other.",
        kinds=_MATRIX,
        needs=Requirement("a job without --symmetrize", lambda options: not options.symmetrize),
    )
    pair_columns: list[str] | None = _for_distances(
        None, values.THREE_COLUMNS, MATRICES,
        "In a list of pairs, the columns of the two names and the value: headings, or from 1.",
        kinds=_MATRIX,
    )

    negative: str = _option(
        "shift", values.one_of(["shift", "keep"]), OUTPUT,
        "shift makes a negative length 0, at its sibling's expense.",
    )
    root: str | list[str] = _option(
        "none", values.ROOT, OUTPUT,
        "Root at the midpoint, or on the branch to an outgroup of one or more taxa.",
        needs=_UNROOTED_METHOD,
    )

    memory: int | str | None = _option(
        None, values.SIZE, RESOURCES,
        "The most memory to use, such as 4G. Default, or with auto: 80% of what is free.",
        scope=Scope.ANY_JOB,
    )
    disk: int | str | None = _option(
        None, values.SIZE, RESOURCES,
        "The most disk to use, such as 40G; less is slower. Default, or with auto: what is free.",
        scope=Scope.ANY_JOB,
    )
    threads: int | None = _option(
        None, values.COUNT_OR_AUTO, RESOURCES,
        "Default, or with auto: all that this job may use.",
        scope=Scope.ANY_JOB,
    )
    checkpoint_every: float = _option(
        60.0, values.number("SECONDS", "a number of seconds, 0 or more", 0), RESOURCES,
        "How often to save the work.",
        scope=Scope.ANY_JOB,
    )
    store: str | None = _option(
        None, values.one_of(["zarr", "hdf5"]), RESOURCES,
        "Put the matrix on disk in this kind of store, even if it fits in memory.",
    )
    leaf_rows: str = _option(
        "auto", values.one_of(["auto", "stored", "computed"]), RESOURCES,
        "Store the distances, or compute each row whenever it is wanted.",
    )
    layout: str = _option(
        "rows", values.one_of(LAYOUTS), RESOURCES,
        "2n keeps the NINJA paper's matrix of 2n columns on disk. Same tree; rows is faster.",
        decides_joins=True,
        needs=Requirement(
            "a method that joins rows, so not stc, mst or --start-tree",
            lambda options: bool(METHODS[options.method].rule) and options.start_tree is None,
        ),
    )

    def __post_init__(self) -> None:
        for name, option in OPTIONS.items():
            object.__setattr__(self, name, _checked(name, option, getattr(self, name)))
        for name, option in self.given().items():
            if option.needs and not option.needs.is_met(self):
                raise OptionError(
                    f"{flag(name)} needs {option.needs.wanted}; change one or the other"
                )

    @property
    def memory_bytes(self) -> int | None:
        return parse_size(self.memory) if isinstance(self.memory, str) else self.memory

    @property
    def disk_bytes(self) -> int | None:
        return parse_size(self.disk) if isinstance(self.disk, str) else self.disk

    @property
    def only_adds_taxa(self) -> bool:
        """Nothing is joined or rearranged."""
        return self.start_tree is not None and self.refine is None

    @property
    def spans(self) -> bool:
        """The tree is a spanning tree, whose nodes are all taxa."""
        return METHODS[self.method].spans

    @property
    def maximises(self) -> bool:
        """The tree is refined by likelihood in the end."""
        return self.refine == "ml"

    @property
    def collapses(self) -> bool:
        """Identical taxa are one leaf. In a start tree that keeps its shape they may be apart."""
        return (self.collapse_identical or self.spans or self.maximises) and not self.only_adds_taxa

    def given(self) -> dict[str, Option]:
        """The options that do not have their defaults."""
        return {
            name: option
            for name, option in OPTIONS.items()
            if getattr(self, name) != option.default
        }

    def as_record(self) -> dict[str, Any]:
        return asdict(self)
# fmt: on


OPTIONS: dict[str, Option] = {each.name: each.metadata["option"] for each in fields(Options)}


def option_names(scope: Scope) -> list[str]:
    return [name for name, option in OPTIONS.items() if option.scope <= scope]


def flag(name: str) -> str:
    return "--" + name.replace("_", "-")


def _checked(name: str, option: Option, value: Any) -> Any:
    if value is None and option.default is None:
        return None
    try:
        return option.values.convert(value)
    except (ValueError, TypeError):
        if choices := ", ".join(option.values.choices):
            raise OptionError(f"{flag(name)} cannot be {value!r}; choose from {choices}") from None
        raise OptionError(f"{flag(name)} needs {option.values.wanted}") from None
