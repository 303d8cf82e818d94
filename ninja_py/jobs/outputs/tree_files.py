"""Writing a tree in the format that its file's ending asks for."""

from pathlib import Path

from ninja_py.errors import OptionError
from ninja_py.formats.names import format_ending
from ninja_py.formats.trees.newick import WriteLengths, format_lengths, format_tree
from ninja_py.formats.trees.nexus import format_nexus
from ninja_py.jobs.outputs.writing import write_text
from ninja_py.trees.tree import FlatTree

PICTURE_ENDINGS = (".png", ".svg", ".pdf")
_NEXUS_ENDINGS = (".nex", ".nexus", ".nxs")
_FOREIGN_ENDINGS = (".json", ".jsonl", ".xml", ".phyloxml", ".nexml", ".qza")


def check_tree_ending(output: Path | None, writes_nexus: bool = True) -> None:
    """Newick under the ending of another format would fail only in the next program."""
    ending = format_ending(output)
    if ending in PICTURE_ENDINGS:
        raise OptionError(
            f"{output}: a tree is written as text; end its name in .nwk, and draw that with "
            "ninja-py plot"
        )
    if ending in _FOREIGN_ENDINGS or (ending in _NEXUS_ENDINGS and not writes_nexus):
        raise OptionError(
            f"{output}: this cannot be written as {ending}; end its name in .nwk for Newick"
            + ", or in .nex for NEXUS" * writes_nexus
        )


def write_tree(
    tree: FlatTree, output: Path | None, write_lengths: WriteLengths = format_lengths
) -> None:
    as_text = format_nexus if format_ending(output) in _NEXUS_ENDINGS else format_tree
    write_text(as_text(tree, write_lengths), output)
