"""Reading a tree, as Newick text or from a NEXUS file, without recursion."""

import re
from contextlib import closing
from dataclasses import replace

import numpy as np

from ninja_py.errors import InputError
from ninja_py.formats.names import checked_names
from ninja_py.formats.text.nexus import is_nexus
from ninja_py.formats.text.stream import Stream
from ninja_py.formats.trees.nexus import NexusTree
from ninja_py.monitor import Monitor
from ninja_py.trees.tree import FlatTree

_TOKEN = re.compile(
    r"""\s+ | \[[^\]]*\]                                # space, or a comment
    | ([(),;])
    | :\s*(?:\[[^\]]*\]\s*)* ([^\s(),;:\[]*)            # a length
    | '((?:[^']|'')*+)'                                 # a quoted label
    | ([^(),;:'\[\n\r] [^(),;:\[\n\r]*)                 # a plain one
    | (.)""",
    re.VERBOSE,
)
_ROOTING = re.compile(r"(?i)\s*(?:\[[^\]]*\]\s*)*?\[&([RU])\]")
_SUPPORT = re.compile(r"(?:[\d.]+/)*(\d+\.?\d*|\.\d+)")


def read_tree(path: str, monitor: Monitor) -> FlatTree:
    """A missing length is NaN. An inner label that is a number is taken for a support."""
    with closing(Stream(path, monitor)) as stream:
        head = stream.peek(1 << 16)
        if not is_nexus(head) and not head.lstrip().startswith((b"(", b"[")):
            raise stream.error("this is not a Newick tree, which starts with '(', nor NEXUS")
        content = b"".join(stream.chunks())
    text = stream.decode(content)
    if not is_nexus(head):
        return parse_tree(text, stream.name)
    found = NexusTree(stream, content)
    start = len(content[: found.start].decode())
    tree = parse_tree(content[: found.stop].decode(), stream.name, start)
    return replace(tree, names=checked_names(stream.name, found.names(tree.names), None))


def parse_tree(text: str, source: str, start: int = 0) -> FlatTree:
    """The tree in `text[start:]`. Messages count lines from the start of the whole text."""

    def error(position: int, cause: str) -> InputError:
        line = text.count("\n", 0, position) + 1
        column = position - text.rfind("\n", 0, position)
        return InputError(f"{source}, line {line}, column {column}: {cause}")

    # Nodes are numbered as they end, so children come first.
    labels: list[str | None] = []
    lengths: list[float] = []
    parents: list[int] = []
    leaves: list[int] = []
    open_groups: list[list[int]] = []
    expects_node, has_ended = True, False

    def add_node() -> None:
        if open_groups:
            open_groups[-1].append(len(parents))
        labels.append(None)
        lengths.append(np.nan)
        parents.append(-1)

    for token in _TOKEN.finditer(text, start):
        if token.lastindex is None:
            continue
        mark, length, quoted, plain, _ = token.groups()
        label = quoted.replace("''", "'") if quoted is not None else plain and plain.rstrip()
        if has_ended:
            raise error(token.start(), "there is more after the ';'; keep one tree a file")
        if expects_node and mark == "(":
            open_groups.append([])
        elif expects_node and label:
            leaves.append(len(parents))
            add_node()
            labels[-1], expects_node = label, False
        elif expects_node:
            raise error(token.start(), "expected a name or '('; every leaf needs a name")
        elif mark == "," and open_groups:
            expects_node = True
        elif mark == ")" and open_groups:
            for child in open_groups.pop():
                parents[child] = len(parents)
            add_node()
        elif mark == ";" and not open_groups:
            has_ended = True
        elif length is not None:
            try:
                lengths[-1] = float(length)
            except ValueError:
                lengths[-1] = np.nan
            if not abs(lengths[-1]) < np.inf:
                raise error(
                    token.start(), f"the length {length[:40]!r} is not a number; correct it"
                )
        elif label is not None and labels[-1] is None:
            labels[-1] = label
        else:
            raise error(token.start(), f"{token[0][:40]!r} cannot stand here; check the brackets")
    if not has_ended:
        raise error(len(text), "the tree does not end with ';'; it is truncated")

    inner = np.delete(np.arange(len(parents)), leaves)
    order = np.concatenate([leaves, inner])
    number = np.append(np.argsort(order), -1)
    found = [_SUPPORT.fullmatch(labels[node] or "") for node in inner.tolist()]
    supports = np.array([np.nan] * len(leaves) + [float(m[1]) if m else np.nan for m in found])
    names = checked_names(source, [labels[leaf] or "" for leaf in leaves], None)
    texts = [None] * len(leaves) + [
        None if match and "/" not in match[0] else labels[node]
        for node, match in zip(inner.tolist(), found, strict=True)
    ]
    rooting = _ROOTING.match(text, start)
    return FlatTree(
        names,
        number[np.array(parents)[order]],
        np.array(lengths)[order],
        supports if any(found) else None,
        np.array(texts, object) if any(texts) else None,
        rooting[1] in "Rr" if rooting else None,
    )
