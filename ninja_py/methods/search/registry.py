"""The searches by name."""

from ninja_py.methods.search.base import Search
from ninja_py.methods.search.buckets import BucketSearch
from ninja_py.methods.search.canonical import CanonicalSearch
from ninja_py.methods.search.gate import GatedSearch
from ninja_py.methods.search.quadtree import QuadtreeSearch

SEARCHES: dict[str, type[Search]] = {
    "ninja": GatedSearch,
    "canonical": CanonicalSearch,
    "quadtree": QuadtreeSearch,
    "buckets": BucketSearch,
}
