"""Newick text."""

import re
from collections.abc import Callable

import numpy as np

from ninja_py.arrays import Array
from ninja_py.trees.tree import FlatTree

WriteLengths = Callable[[Array], list[str]]
# Newick's own signs, and those at which DendroPy ends a name.
_NEEDS_QUOTES = re.compile(r"""[\s()\[\]':;,{}="\\]""")


def quote(name: str) -> str:
    if name and not _NEEDS_QUOTES.search(name):
        return name
    return "'" + name.replace("'", "''") + "'"


def format_lengths(lengths: Array) -> list[str]:
    """The shortest decimals that give the same float32, with no exponent and no -0."""
    distinct, places = np.unique(lengths.astype(np.float32) + np.float32(0), return_inverse=True)
    texts = [np.format_float_positional(length, trim="-") for length in distinct]
    return [texts[place] for place in places.tolist()]


def format_lengths_in_full(lengths: Array) -> list[str]:
    """For a tree that was read, whose lengths may have more digits than ours."""
    return [
        np.format_float_positional(length, 12, fractional=False, trim="-")
        for length in (lengths + 0.0).tolist()
    ]


def format_tree(tree: FlatTree, write_lengths: WriteLengths = format_lengths) -> str:
    """It says whether it is rooted only if its top would mislead."""
    text = format_nodes(tree, write_lengths)
    return text if tree.is_rooted == tree.has_forked_top else f"{rooting_comment(tree)} {text}"


def rooting_comment(tree: FlatTree) -> str:
    return "[&R]" if tree.is_rooted else "[&U]"


def format_nodes(tree: FlatTree, write_lengths: WriteLengths) -> str:
    n = len(tree.names)
    if len(tree.parents) == 1:
        return f"({quote(tree.names[0])}:0);\n"
    children = tree.children()
    lengths = write_lengths(tree.lengths[:-1])
    ends = [":" + text if text != "nan" else "" for text in lengths] + [";\n"]
    for node, label in _inner_labels(tree).items():
        ends[node] = label + ends[node]
    texts: list[str] = []
    waiting: list[int | str] = [tree.root]
    while waiting:
        item = waiting.pop()
        if isinstance(item, str):
            texts.append(item)
        elif item < n:
            texts.append(quote(tree.names[item]) + ends[item])
        else:
            texts.append("(")
            waiting.append(")" + ends[item])
            for child in reversed(children[item]):
                waiting += (child, ",")
            waiting.pop()
    return "".join(texts)


def _inner_labels(tree: FlatTree) -> dict[int, str]:
    labels = {}
    if tree.supports is not None:
        for node in np.flatnonzero(~np.isnan(tree.supports)).tolist():
            labels[node] = np.format_float_positional(
                tree.supports[node], 6, fractional=False, trim="-"
            )
    if tree.labels is not None:
        labels.update((node, quote(label)) for node, label in enumerate(tree.labels) if label)
    return labels
