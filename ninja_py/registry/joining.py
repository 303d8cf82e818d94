"""The methods that build a tree, and the searches of the exact ones."""

from dataclasses import dataclass

from ninja_py.registry.entries import Reference


@dataclass(frozen=True)
class Method:
    # Each join is a minimum of NJ's criterion, so --search and --audit apply.
    is_exact: bool = True
    is_rooted: bool = False


METHODS = {
    "nj": Method(),
    "bionj": Method(),
    "fnj": Method(is_exact=False),
    "stc": Method(is_exact=False),
}
SEARCHES: dict[str, Reference] = {
    "ninja": "nj.search.gate:GatedSearch",
    "canonical": "nj.search.canonical:CanonicalSearch",
    "quadtree": "nj.search.quadtree:QuadtreeSearch",
    "buckets": "nj.search.buckets:BucketSearch",
}
