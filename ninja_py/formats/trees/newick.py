"""Newick text."""

import re
from collections.abc import Callable

import numpy as np

from ninja_py.trees.tree import Tree

# Newick's own signs, and those at which DendroPy ends a name.
_NEEDS_QUOTES = re.compile(r"""[\s()\[\]':;,{}="\\]""")


def quote(name: str) -> str:
    if name and not _NEEDS_QUOTES.search(name):
        return name
    return "'" + name.replace("'", "''") + "'"


def format_length(length: float) -> str:
    """The shortest decimal that gives the same float32, with no exponent and no -0."""
    return np.format_float_positional(np.float32(length) + np.float32(0), trim="-")


def format_tree(tree: Tree, write_length: Callable[[float], str] = format_length) -> str:
    n = len(tree.names)
    if len(tree.parents) == 1:
        return f"({quote(tree.names[0])}:0);\n"
    children = tree.children()
    ends = [":" + write_length(length) for length in tree.lengths[:-1].tolist()] + [";\n"]
    if tree.supports is not None:
        for node in np.flatnonzero(~np.isnan(tree.supports)).tolist():
            ends[node] = f"{tree.supports[node]:g}{ends[node]}"
    pieces: list[str] = []
    waiting: list[int | str] = [tree.root]
    while waiting:
        item = waiting.pop()
        if isinstance(item, str):
            pieces.append(item)
        elif item < n:
            pieces.append(quote(tree.names[item]) + ends[item])
        else:
            pieces.append("(")
            waiting.append(")" + ends[item])
            for child in reversed(children[item]):
                waiting += (child, ",")
            waiting.pop()
    return "".join(pieces)
