"""Finding the tree in NEXUS as MrBayes, BEAST, FigTree, PAUP* and ape write it; and our own."""

import re
from dataclasses import replace

from ninja_py.formats.text import nexus
from ninja_py.formats.text.stream import Stream
from ninja_py.formats.trees.newick import WriteLengths, format_nodes, rooting_comment
from ninja_py.trees.tree import FlatTree

_WORD_OR_MARK = re.compile(nexus.QUOTED + rb"|[,=]|[^\s,=]+")


class NexusTree:
    """`start` and `stop` are those of its Newick text among the file's bytes."""

    def __init__(self, stream: Stream, content: bytes) -> None:
        self._translation: dict[str, str] = {}
        self._taxa: list[str] = []
        trees = []
        for command in nexus.commands(stream, [content], None):
            if command.keyword == b"taxlabels":
                self._taxa = [word.decode() for word in command.words()]
            elif command.keyword == b"translate":
                self._translation = _translation(stream, command.text())
            elif command.keyword in (b"tree", b"utree"):
                text = b"".join(command.rest)
                signs = (mark.end() for mark in _WORD_OR_MARK.finditer(text) if mark[0] == b"=")
                trees.append((command.offset + next(signs, 0), command.offset + len(text)))
        if not trees:
            raise stream.error("this NEXUS file has no TREE command; give a tree")
        if len(trees) > 1:
            raise stream.error(f"this NEXUS file has {len(trees):,} trees; keep one tree a file")
        self.start, self.stop = trees[0]

    def names(self, labels: list[str]) -> list[str]:
        """The names of the tips that have these labels. A number may stand for a listed taxon."""
        if self._translation:
            return [self._translation.get(label, label) for label in labels]
        numbered = {str(number): name for number, name in enumerate(self._taxa, 1)}
        if set(labels) <= set(numbered) and not set(labels) <= set(self._taxa):
            return [numbered[label] for label in labels]
        return labels


def format_nexus(tree: FlatTree, write_lengths: WriteLengths) -> str:
    """The tips are translated, or a name that is a number would stand for another taxon."""
    names = [_as_word(name) for name in tree.names]
    numbers = [str(number) for number in range(1, len(names) + 1)]
    listed = "".join(f"    {name}\n" for name in names)
    pairs = ",\n".join(f"    {number} {name}" for number, name in zip(numbers, names, strict=True))
    text = format_nodes(replace(tree, names=numbers), write_lengths)
    return (
        f"#NEXUS\nBEGIN TAXA;\n  DIMENSIONS NTAX={len(names)};\n  TAXLABELS\n{listed}  ;\nEND;\n"
        f"BEGIN TREES;\n  TRANSLATE\n{pairs}\n  ;\n"
        f"  TREE tree1 = {rooting_comment(tree)} {text}END;\n"
    )


def _as_word(name: str) -> str:
    """NEXUS has more signs than Newick, and an underscore outside quotes is a space."""
    return name if name.isascii() and name.isalnum() else "'" + name.replace("'", "''") + "'"


def _translation(stream: Stream, text: bytes) -> dict[str, str]:
    table = {}
    entry: list[str] = []
    for word in _WORD_OR_MARK.findall(text + b","):
        if word != b",":
            entry.append(nexus.unquoted(word).decode())
        elif len(entry) == 2 and entry[0] not in table:
            table[entry[0]], entry = entry[1], []
        elif entry:
            raise stream.error(
                f"TRANSLATE has {' '.join(entry)[:80]!r} where it needs a new number "
                "and one name; put a name that holds spaces or signs in single quotes"
            )
    return table
