"""The ways to improve a tree, and to measure the support of its edges."""

from ninja_py.registry.entries import Reference

REFINEMENTS: dict[str, Reference] = {
    "bnni": "methods.refinement.searches:BNNI",
    "spr": "methods.refinement.searches:SPR",
    # This is its start.
    "ml": "methods.refinement.searches:SPR",
}
# From replicates. LOCAL_SUPPORT needs none.
SUPPORTS: dict[str, Reference] = {
    "fbp": "trees.supports:felsenstein_supports",
    "tbe": "trees.supports:transfer_supports",
}
LOCAL_SUPPORT = "local"
