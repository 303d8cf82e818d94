"""The ways to improve a tree, and to measure the support of its edges."""

from ninja_py.registry.entries import Reference

REFINEMENTS: dict[str, Reference] = {
    "bnni": "methods.bnni:Interchanges",
}
SUPPORTS: dict[str, Reference] = {
    "fbp": "trees.supports:felsenstein_supports",
}
