"""From a tree, and tables about its tips, to a picture."""

import os
import warnings
from collections.abc import Sequence
from dataclasses import dataclass
from pathlib import Path
from typing import Any

from ninja_py.errors import NinjaError, OptionError
from ninja_py.formats.name_index import NameIndex
from ninja_py.formats.name_lists import Listed, NameList
from ninja_py.formats.sheets import Rows, read_rows
from ninja_py.formats.trees.metadata import Metadata, chosen_columns
from ninja_py.jobs.outputs.paths import check_outputs
from ninja_py.jobs.outputs.tree_files import PICTURE_ENDINGS
from ninja_py.jobs.outputs.writing import opened_output
from ninja_py.monitor import Monitor
from ninja_py.tools.editing import Names, rooted
from ninja_py.trees.taxa import some_of
from ninja_py.trees.tree import FlatTree

_MOST_COLUMNS = 8


@dataclass(frozen=True)
class Picture:
    output: Path | None
    layout: str = "rectangular"
    # Each is a table's path, or its rows.
    metadata: Sequence[str | Rows] = ()
    color_by: Sequence[str] = ()
    highlight: Listed | None = None
    root: Names | None = None
    title: str | None = None

    def check(self, inputs: Sequence[str | Path]) -> None:
        """Before a large tree is read."""
        if self.layout not in ("rectangular", "circular"):
            raise OptionError(f"--layout cannot be {self.layout!r}; choose rectangular or circular")
        if self.color_by and not self.metadata:
            raise OptionError("--color-by names a column of --metadata; give that table too")
        if self.output is None:
            return
        if self.output.suffix.lower() not in PICTURE_ENDINGS:
            raise OptionError(
                f"{self.output}: the ending chooses the format; use {', '.join(PICTURE_ENDINGS)}"
            )
        given = (*inputs, *self.metadata, self.highlight)
        paths = [os.fspath(each) for each in given if isinstance(each, str | os.PathLike)]
        check_outputs([self.output], paths)


def plot(tree: FlatTree, source: str, picture: Picture, monitor: Monitor) -> Any:
    """Returns matplotlib's figure."""
    try:
        import matplotlib

        from ninja_py.trees import drawing
    except ImportError:
        raise NinjaError("pictures need matplotlib; run: pip install matplotlib") from None
    tree, caption = _with_a_root(tree, source, picture.root, monitor)
    tips = NameIndex(tree.names)
    columns, marked = _columns(picture, tips, monitor), _marked(picture, tips, source, monitor)
    is_circular, output = picture.layout == "circular", picture.output
    with matplotlib.rc_context(drawing.STYLE), warnings.catch_warnings(record=True) as caught:
        figure = drawing.draw(tree, is_circular, columns, marked, picture.title, caption)
        if output is None:
            return figure
        with opened_output(output) as file:
            figure.save(file, kind := output.suffix.lower()[1:])
    if kind != "svg" and any("Glyph" in str(warning.message) for warning in caught):
        monitor.warn("the font lacks some of the names' letters; an .svg leaves them to its viewer")
    return figure


def _with_a_root(
    tree: FlatTree, source: str, root: Names | None, monitor: Monitor
) -> tuple[FlatTree, str]:
    """With a caption. As it is written, an unrooted tree's top would pass for an ancestor."""
    if root is None and not tree.is_rooted:
        monitor.note(
            "The tree has no root, so it is drawn from its midpoint; --root chooses another"
        )
        return rooted(tree, source, "midpoint"), "unrooted; drawn from its midpoint"
    if root is None or (isinstance(root, str) and root == "none"):
        return tree, "" if tree.is_rooted else "unrooted"
    return rooted(tree, source, root), ""


def _columns(picture: Picture, tips: NameIndex, monitor: Monitor) -> list[tuple[str, list[str]]]:
    """Each one's heading, and its value for each tip."""
    wanted = [*picture.color_by, *(part for each in picture.color_by for part in each.split(","))]
    tables = [
        Metadata(each, read_rows(each, tips, monitor), tips, wanted, monitor)
        if isinstance(each, str)
        else Metadata("metadata", each, tips, wanted, monitor)
        for each in picture.metadata
    ]
    columns = []
    for table, heading in chosen_columns(tables, picture.color_by):
        values = table.values(heading)
        if absent := [name for tip, name in enumerate(tips.names) if tip not in values]:
            monitor.warn(f"{len(absent):,} tips, such as {absent[0]!r}, are not in {table.source}")
        columns.append((heading, [values.get(tip, "") for tip in range(len(tips.names))]))
    if len(columns) > _MOST_COLUMNS:
        raise OptionError(f"a picture has room for {_MOST_COLUMNS} columns; give --color-by fewer")
    return columns


def _marked(picture: Picture, tips: NameIndex, source: str, monitor: Monitor) -> list[int]:
    """A new sample that failed is in no tree, and is no reason to draw none."""
    if picture.highlight is None:
        return []
    listed = NameList.of(picture.highlight, "highlight", monitor)
    marked, unknown = listed.find(tips)
    if unknown and not marked:
        raise listed.lacked_by(source, unknown, tips.names[0])
    if unknown:
        monitor.warn(f"{listed.source}: {source} has no {some_of(unknown)} to highlight")
    return marked
