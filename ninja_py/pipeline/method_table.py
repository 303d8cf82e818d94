"""What the rest of a job has to know of each method."""

from dataclasses import dataclass

from ninja_py.methods.search.base import Search
from ninja_py.methods.search.buckets import BucketSearch
from ninja_py.methods.search.canonical import CanonicalSearch
from ninja_py.methods.search.gate import GatedSearch
from ninja_py.methods.search.quadtree import QuadtreeSearch
from ninja_py.methods.search.visible import VisibleSearch
from ninja_py.pipeline.options import Options

EXACT_SEARCHES: dict[str, type[Search]] = {
    "ninja": GatedSearch,
    "canonical": CanonicalSearch,
    "quadtree": QuadtreeSearch,
    "buckets": BucketSearch,
}


@dataclass(frozen=True)
class Method:
    # None for a method that does not use the join loop, and holds the whole matrix instead.
    search: type[Search] | None
    # The option that chose it, and one that needs less memory.
    asked_by: str
    leaner: str = "--search ninja"
    bytes_per_taxon: int = 0
    # After the row sums, it reads leaf rows only through the row cache, which checks them.
    checks_each_row: bool = False

    @property
    def joins_rows(self) -> bool:
        return self.search is not None

    def bytes_needed(self, n: int) -> int:
        """Memory that grows faster than n, and cannot be traded for disk."""
        return self.search.bytes_needed(n) if self.search else 4 * n * n


def method_of(options: Options, n: int) -> Method:
    if options.method == "stc":
        leaner = "--method nj with --refine bnni"
        return Method(None, "--method stc", leaner, 64 * min(options.representatives, n))
    if options.method == "fnj":
        return Method(VisibleSearch, "--method fnj")
    return Method(
        EXACT_SEARCHES[options.search],
        f"--search {options.search}",
        checks_each_row=not options.refine,
    )
