"""What the planner has to know of the chosen method."""

from dataclasses import dataclass

from ninja_py.nj.search.base import Search
from ninja_py.options import Options
from ninja_py.registry.entries import load
from ninja_py.registry.joining import SEARCHES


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
    # After the row sums, it reads leaf rows only through the row cache, which checks them.
    checks_each_row: bool = False
    # Once for its sum, and once more when it is joined.
    reads_each_row_twice: bool = False


def search_of(options: Options) -> type[Search] | None:
    """None for a method that does not use the join loop."""
    if options.method == "stc":
        return None
    if options.method == "fnj":
        return load("nj.search.visible:VisibleSearch")
    return load(SEARCHES[options.search])


def method_needs(options: Options, n: int) -> MethodNeeds:
    search = search_of(options)
    if search is None:
        leaner = "--method nj with --refine bnni"
        each = 64 * min(options.representatives, n)
        return MethodNeeds(False, 4 * n * n, "--method stc", leaner, each)
    is_fnj = options.method == "fnj"
    return MethodNeeds(
        True,
        search.bytes_needed(n),
        "--method fnj" if is_fnj else f"--search {options.search}",
        checks_each_row=not (is_fnj or options.refine),
        reads_each_row_twice=options.search == "ninja" and not options.refine,
    )
