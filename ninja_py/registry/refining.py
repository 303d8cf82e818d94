"""The ways to improve a tree, and to measure the support of its edges."""

from ninja_py.registry.entries import Reference

REFINEMENTS: dict[str, Reference] = {
    "bnni": "methods.refinement.searches:BNNI",
    "spr": "methods.refinement.searches:SPR",
}
SUPPORTS: dict[str, Reference] = {
    "fbp": "trees.supports:felsenstein_supports",
    "tbe": "trees.supports:transfer_supports",
}
