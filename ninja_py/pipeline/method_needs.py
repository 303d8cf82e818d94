"""The parts of the chosen method, and what the planner has to know of it."""

from collections.abc import Callable
from dataclasses import dataclass
from typing import Protocol

from ninja_py.arrays import Array
from ninja_py.nj.rules import Rule
from ninja_py.nj.search.base import Search
from ninja_py.options import Options
from ninja_py.registry.entries import load
from ninja_py.registry.joining import METHODS, SEARCHES
from ninja_py.trees.join_table import JoinTable


@dataclass(frozen=True)
class MethodNeeds:
    # False for a method that holds the whole matrix, in place of using the join loop.
    joins_rows: bool
    # Memory that grows faster than n and cannot be traded for disk; the option that asks for it,
    # and one that needs less.
    whole_matrix_bytes: int
    asked_by: str
    leaner: str = "--search ninja"
    bytes_per_taxon: int = 0
    # Of n, the joined rows to have room for.
    joined_share: float = 0
    # After the row sums, it reads leaf rows only through the row cache, which checks them.
    checks_each_row: bool = False
    # Once for its sum, and once more when it is joined.
    reads_each_row_twice: bool = False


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


def method_needs(options: Options, n: int) -> MethodNeeds:
    by_method = f"--method {options.method}"
    if builder := builder_of(options):
        leaner = "--method nj with --refine bnni"
        return MethodNeeds(False, 4 * n * n, by_method, leaner, builder.bytes_per_taxon(n))
    search, method = search_of(options), METHODS[options.method]
    return MethodNeeds(
        True,
        search.bytes_needed(n),
        f"--search {options.search}" if method.is_exact else by_method,
        joined_share=method.joined_share,
        checks_each_row=method.is_exact and not options.refine,
        reads_each_row_twice=search.reads_each_row_twice,
    )
