"""The methods that build a tree, and the searches of the exact ones."""

from dataclasses import dataclass

from ninja_py.registry.entries import Reference


@dataclass(frozen=True)
class Method:
    """Either the join loop builds the tree by a `rule`, or a `builder` does, or it `spans`."""

    # A `nj.rules.Rule`.
    rule: Reference | None = None
    # A heuristic search, in place of the exact one that --search names.
    search: Reference | None = None
    # A `pipeline.method_needs.Builder`, which is given the whole matrix in memory.
    builder: Reference | None = None
    # One pass over the rows gives its edges, which link the taxa themselves.
    spans: bool = False
    is_rooted: bool = False
    # Of n, the most joined rows that real data keep alive at once. No data can keep over half.
    joined_share: float = 0.1

    @property
    def is_exact(self) -> bool:
        """Each join is a minimum of the rule's criterion, so --search and --audit apply."""
        return self.rule is not None and self.search is None


METHODS = {
    "nj": Method("nj.rules:NeighborJoining"),
    "bionj": Method("nj.rules:Bionj"),
    "upgma": Method("nj.rules:Upgma", is_rooted=True, joined_share=0.3),
    "fnj": Method("nj.rules:NeighborJoining", search="nj.published.visible:VisibleSearch"),
    "stc": Method(builder="nj.published.stc:TripletClustering"),
    "mst": Method(spans=True),
}
SEARCHES: dict[str, Reference] = {
    "ninja": "nj.search.gate:GatedSearch",
    "canonical": "nj.published.canonical:CanonicalSearch",
    "quadtree": "nj.published.quadtree:QuadtreeSearch",
    "buckets": "nj.published.buckets:BucketSearch",
}
