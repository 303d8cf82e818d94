"""The commands for a finished tree: `edit`, `compare` and `plot`."""

from pathlib import Path
from typing import Annotated, Any, Literal

import typer

from ninja_py.cli.build import TreeOutput
from ninja_py.cli.display import displayed
from ninja_py.cli.parameters import Quiet


def _tree_argument(metavar: str) -> Any:
    return typer.Argument(metavar=metavar, help="A Newick or NEXUS file; - is standard input.")


def _option(metavar: str, help: str) -> Any:
    return typer.Option(metavar=metavar, help=help)


_ROOTS = "none|midpoint|A,B,..."


def edit(
    tree: Annotated[str, _tree_argument("TREE")],
    output: TreeOutput = None,
    root: Annotated[
        str | None, _option(_ROOTS, "Root at the midpoint or by an outgroup; none unroots.")
    ] = None,
    keep: Annotated[str | None, _option("FILE", "Keep only the tips that it names.")] = None,
    drop: Annotated[str | None, _option("FILE", "Take out the tips that it names.")] = None,
    clade: Annotated[
        str | None, _option("A,B,...", "Keep the smallest clade that has these tips.")
    ] = None,
    around: Annotated[str | None, _option("NAME", "Keep the tips nearest to this one.")] = None,
    tips: Annotated[int | None, _option("N", "How many --around keeps. Default: 50.")] = None,
    collapse_length: Annotated[
        float | None, _option("X", "Collapse the inner branches that are at most this long.")
    ] = None,
    collapse_support: Annotated[
        float | None, _option("X", "Collapse the branches whose support is at most this.")
    ] = None,
    quiet: Quiet = False,
) -> None:
    """Root a tree, take a part of it, or collapse its weak branches."""
    from ninja_py.formats.trees.newick import format_lengths_in_full
    from ninja_py.formats.trees.newick_reader import read_tree
    from ninja_py.jobs.outputs.paths import check_outputs
    from ninja_py.jobs.outputs.tree_files import check_tree_ending, write_tree
    from ninja_py.jobs.outputs.writing import STANDARD_OUTPUT
    from ninja_py.tools.editing import Edits, edited

    edits = Edits(root, keep, drop, clade, around, tips, collapse_length, collapse_support)
    check_tree_ending(output)
    check_outputs([output or STANDARD_OUTPUT], [tree, keep, drop])
    with displayed(quiet) as monitor:
        whole = read_tree(tree, monitor)
        part = edited(whole, tree, edits, monitor)
        write_tree(part, output, format_lengths_in_full)
        if len(part.names) < len(whole.names):
            monitor.note(f"Kept {len(part.names):,} of {len(whole.names):,} tips")


def compare(
    first: Annotated[str, _tree_argument("A")],
    second: Annotated[str, _tree_argument("B")],
    shared: Annotated[
        bool, typer.Option("--shared", help="Use only the tips that both trees have.")
    ] = False,
) -> None:
    """The Robinson-Foulds distance of two trees, taken as unrooted."""
    from ninja_py.formats.trees.newick_reader import read_tree
    from ninja_py.tools import comparison

    with displayed(quiet=False) as monitor:
        one, other = read_tree(first, monitor), read_tree(second, monitor)
        figures = comparison.compare(one, other, (first, second), shared, monitor)
    for key, value in figures.items():
        print(f"{key}\t{value:.6g}" if isinstance(value, float) else f"{key}\t{value}")


def plot(
    tree: Annotated[str, _tree_argument("TREE")],
    output: Annotated[
        Path, typer.Option("--output", "-o", metavar="PICTURE", help="A .png, .svg or .pdf file.")
    ],
    layout: Annotated[
        Literal["rectangular", "circular"], _option("rectangular|circular", "The tree's shape.")
    ] = "rectangular",
    metadata: Annotated[
        list[str] | None,
        _option("TABLE", "CSV or TSV, with a column of the tips' names. It may be repeated."),
    ] = None,
    color_by: Annotated[
        list[str] | None,
        _option("A,B,...", "The columns to color by. Default: the first of each table."),
    ] = None,
    highlight: Annotated[str | None, _option("FILE", "Mark and name the tips it lists.")] = None,
    root: Annotated[
        str | None,
        _option(_ROOTS, "Where to draw it from. Default: its root, or else its midpoint."),
    ] = None,
    title: Annotated[str | None, _option("TEXT", "A title above the tree.")] = None,
    quiet: Quiet = False,
) -> None:
    """Draw a tree."""
    from ninja_py.formats.trees.newick_reader import read_tree
    from ninja_py.tools import plotting

    picture = plotting.Picture(
        output, layout, metadata or (), color_by or (), highlight, root, title
    )
    picture.check([tree])
    with displayed(quiet) as monitor:
        plotting.plot(read_tree(tree, monitor), tree, picture, monitor)
