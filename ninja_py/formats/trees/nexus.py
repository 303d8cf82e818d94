"""Finding the tree in a NEXUS file, as MrBayes, BEAST, FigTree, PAUP* and ape write them."""

import re
from collections.abc import Iterator
from dataclasses import dataclass

from ninja_py.errors import InputError

# A bracket, a mark, a quoted word or a plain one.
_TOKEN = re.compile(r"""[\[\];,=]|'(?:[^']|'')*+'|"[^"]*"|[^\s\[\];,=(]+|\(""")
_BRACKET = re.compile(r"[\[\]]")
# The rest of a command, passed over at once because a tree or a matrix may be huge.
_UP_TO_A_MARK = re.compile(r"(?:[^\[;']++|(?<![^\s(,=\]])'(?:[^']|'')*+'|')*+")


@dataclass(frozen=True)
class NexusTree:
    # Where its Newick text starts and stops in the file's text.
    start: int
    stop: int
    # From TRANSLATE, and from TAXLABELS.
    translation: dict[str, str]
    taxa: list[str]

    def names(self, labels: list[str]) -> list[str]:
        """The names of the tips that have these labels. A number may stand for a listed taxon."""
        if self.translation:
            return [self.translation.get(label, label) for label in labels]
        numbered = {str(number): name for number, name in enumerate(self.taxa, 1)}
        if set(labels) <= set(numbered) and not set(labels) <= set(self.taxa):
            return [numbered[label] for label in labels]
        return labels


def is_nexus(head: bytes) -> bool:
    return head.lstrip()[:6].upper() == b"#NEXUS"


def find_tree(text: str, source: str) -> NexusTree:
    translation: dict[str, str] = {}
    taxa: list[str] = []
    trees: list[tuple[int, int]] = []
    for keyword, start, stop in _commands(text):
        tokens = _tokens(text, start, stop)
        if keyword == "taxlabels":
            taxa = [_unquoted(token[0]) for token in tokens if token[0] != ";"]
        elif keyword == "translate":
            translation = _translation([token[0] for token in tokens], source)
        elif keyword in ("tree", "utree"):
            trees.append((next((token.end() for token in tokens if token[0] == "="), start), stop))
    if not trees:
        raise InputError(f"{source}: this NEXUS file has no TREE command; give a tree")
    if len(trees) > 1:
        raise InputError(
            f"{source}: this NEXUS file has {len(trees):,} trees; keep one tree a file"
        )
    return NexusTree(*trees[0], translation, taxa)


def _commands(text: str) -> Iterator[tuple[str, int, int]]:
    """Each command's keyword, and where the rest of it starts and stops, with its ';'."""
    at = text.index("#") + len("#NEXUS")
    while keyword := next(_tokens(text, at, len(text)), None):
        at = keyword.start()
        while (at := _end_of(_UP_TO_A_MARK, text, at)) < len(text) and text[at] == "[":
            at = _end_of_comment(text, at)
        at = min(at + 1, len(text))
        yield keyword[0].lower(), keyword.end(), at


def _end_of(pattern: re.Pattern[str], text: str, start: int) -> int:
    match = pattern.match(text, start)
    return match.end() if match else start


def _tokens(text: str, at: int, stop: int) -> Iterator[re.Match[str]]:
    while token := _TOKEN.search(text, at, stop):
        if token[0] == "[":
            at = _end_of_comment(text, token.start())
        else:
            at = token.end()
            yield token


def _end_of_comment(text: str, start: int) -> int:
    """Comments may nest."""
    depth = 0
    for bracket in _BRACKET.finditer(text, start):
        depth += 1 if bracket[0] == "[" else -1
        if not depth:
            return bracket.end()
    return len(text)


def _translation(tokens: list[str], source: str) -> dict[str, str]:
    table = {}
    entry: list[str] = []
    for token in tokens:
        if token not in (",", ";"):
            entry.append(_unquoted(token))
        elif len(entry) == 2 and entry[0] not in table:
            table[entry[0]], entry = entry[1], []
        elif entry:
            raise InputError(
                f"{source}: TRANSLATE has {' '.join(entry)[:80]!r} where it needs a new number "
                "and one name; put a name that holds spaces or signs in single quotes"
            )
    return table


def _unquoted(token: str) -> str:
    if len(token) > 1 and token[0] == token[-1] and token[0] in "'\"":
        return token[1:-1].replace("''", "'")
    return token
