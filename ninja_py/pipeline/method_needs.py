"""The parts of the chosen method, and what the planner has to know of it."""

from collections.abc import Callable
from dataclasses import dataclass
from typing import Protocol

from ninja_py.arrays import Array
from ninja_py.nj.rows.layout import Layout
from ninja_py.nj.rules import Rule
from ninja_py.nj.search.base import Search
from ninja_py.options import Options
from ninja_py.registry.entries import load
from ninja_py.registry.joining import METHODS, SEARCHES
from ninja_py.registry.layouts import LAYOUTS
from ninja_py.sizes import MIB
from ninja_py.trees.join_table import JoinTable


@dataclass(frozen=True)
class MethodNeeds:
    """The defaults are those of a job that builds no tree, and only passes over the rows."""

    builds_tree: bool = False
    # False also for a method that holds the whole matrix, in place of using the join loop.
    joins_rows: bool = False
    # Memory that grows faster than n and cannot be traded for disk; the option that asks for it,
    # and one that needs less.
    whole_matrix_bytes: int = 0
    asked_by: str = ""
    leaner: str = "--search ninja"
    bytes_per_taxon: int = 0
    # Of n, the joined rows to have room for.
    joined_share: float = 0
    # Of the memory for rows, the cache's share. The layout has the rest.
    cache_share: float = 1
    # The pairs' bytes in the search's heaps, if it admits them all.
    all_pairs_bytes: int = 0
    # The disk of a store that takes every row, leaves too. --store then names the kind of that.
    own_store_bytes: int = 0
    # About how often it reads a leaf's row.
    reads_of_a_row: float = 1
    # After the row sums, it reads leaf rows only through the row cache, which checks them.
    checks_each_row: bool = False
    # It adds taxa to a tree, and reads only their rows.
    only_places: bool = False
    thread_bytes: int = 0


# The growing tree and a batch's rows; and the partials of a neighbourhood of proteins.
PLACING_NEEDS = MethodNeeds(
    builds_tree=True, only_places=True, bytes_per_taxon=400, thread_bytes=8 * MIB
)


class Builder(Protocol):
    """A method that does without the join loop. It is made from the options."""

    def bytes_per_taxon(self, n: int) -> int: ...

    def build(self, matrix: Array, on_progress: Callable[[int], None]) -> JoinTable: ...


def builder_of(options: Options) -> Builder | None:
    """None for a method of the join loop, which has a rule and a search instead."""
    reference = METHODS[options.method].builder
    return load(reference)(options) if reference else None


def rule_of(options: Options) -> type[Rule]:
    reference = METHODS[options.method].rule
    assert reference is not None
    return load(reference)


def search_of(options: Options) -> type[Search]:
    return load(METHODS[options.method].search or SEARCHES[options.search])


def layout_of(options: Options) -> type[Layout]:
    return load(LAYOUTS[options.layout])


def method_needs(options: Options, n: int) -> MethodNeeds:
    by_method = f"--method {options.method}"
    if options.spans:
        return MethodNeeds(builds_tree=True)
    if builder := builder_of(options):
        return MethodNeeds(
            builds_tree=True,
            whole_matrix_bytes=4 * n * n,
            asked_by=by_method,
            leaner="--method nj with --refine bnni",
            bytes_per_taxon=builder.bytes_per_taxon(n),
        )
    search, layout, method = search_of(options), layout_of(options), METHODS[options.method]
    return MethodNeeds(
        builds_tree=True,
        joins_rows=True,
        whole_matrix_bytes=search.bytes_needed(n),
        asked_by=f"--search {options.search}" if method.is_exact else by_method,
        joined_share=method.joined_share,
        cache_share=layout.cache_share,
        all_pairs_bytes=3 * 8 * n * n * (options.admit == "all"),
        own_store_bytes=int(layout.disk_bytes_per_pair * n * n),
        reads_of_a_row=1 if layout.disk_bytes_per_pair else search.reads_of_a_row,
        checks_each_row=method.is_exact and not options.refine,
    )
