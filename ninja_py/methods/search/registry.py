"""The searches by name."""

from ninja_py.methods.search.base import Search
from ninja_py.methods.search.canonical import CanonicalSearch
from ninja_py.methods.search.gate import GatedSearch

SEARCHES: dict[str, type[Search]] = {"ninja": GatedSearch, "canonical": CanonicalSearch}
