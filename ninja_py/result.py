"""What the public functions return."""

import csv
import io
import math
import os
import warnings
from collections.abc import Callable, Iterable, Mapping, Sequence
from dataclasses import dataclass, field
from pathlib import Path
from typing import TYPE_CHECKING, Any

from ninja_py.errors import NinjaWarning, OptionError
from ninja_py.monitor import Monitor

if TYPE_CHECKING:
    import numpy as np
    from numpy.typing import NDArray

    from ninja_py.trees import join_table, tree

FilePath = str | os.PathLike[str]


def issue_warnings(monitor: Monitor) -> list[str]:
    """As from the line that called the public function that calls this."""
    for message in monitor.warnings:
        warnings.warn(message, NinjaWarning, stacklevel=3)
    return monitor.warnings


@dataclass(frozen=True, eq=False)
class Distances:
    names: list[str] = field(repr=False)
    # None if it was written to a file.
    matrix: "NDArray[np.float32] | None"
    warnings: list[str]
    left_out: dict[str, str] = field(default_factory=dict, repr=False)


@dataclass(frozen=True, eq=False, repr=False)
class Table:
    """`columns` has a list under each heading, as `pandas.DataFrame` takes them."""

    columns: dict[str, list[Any]]
    warnings: list[str] = field(default_factory=list)
    left_out: dict[str, str] = field(default_factory=dict)
    # Of clusters, if it was asked for.
    summary: "Table | None" = None
    _inputs: Sequence[Path] = ()

    def __repr__(self) -> str:
        return f"<ninja_py.Table of {len(self):,} rows: {', '.join(self.columns)}>"

    def __len__(self) -> int:
        return len(next(iter(self.columns.values())))

    def write(self, path: FilePath) -> None:
        """With a header; with tabs, or for .csv with commas; and never over its own input."""
        from ninja_py.formats.sheets import format_rows
        from ninja_py.jobs.outputs.paths import check_outputs
        from ninja_py.jobs.outputs.writing import write_text

        check_outputs([Path(path)], self._inputs)
        write_text(format_rows(as_sheet(self), Path(path)), Path(path))


def as_sheet(table: Any) -> "str | list[list[str]]":
    """The path of a table, or the cells of one that a program holds."""
    if isinstance(table, str | os.PathLike):
        return os.fspath(table)
    if hasattr(table, "to_csv"):
        return list(csv.reader(io.StringIO(table.to_csv())))
    if isinstance(table, Table):
        rows = [tuple(table.columns), *zip(*table.columns.values(), strict=True)]
    elif isinstance(table, Mapping):
        rows = [("name", "value"), *table.items()]
    else:
        raise OptionError("a table needs to be a path, a data frame, a Table, or a dict by name")
    return [[_as_cell(value) for value in row] for row in rows]


def _as_cell(value: Any) -> str:
    import numpy as np

    if isinstance(value, float):
        return "" if math.isnan(value) else np.format_float_positional(value, trim="-")
    return "" if value is None else str(value)


class Tree:
    """A tree, which never changes. Only `build_tree`, `read_tree` and `edit` make one."""

    def __init__(
        self, shaped: "tree.FlatTree", table: "join_table.JoinTable | None", warnings: list[str],
        inputs: Sequence[Path], left_out: dict[str, str], was_read: bool = False,
    ) -> None:  # fmt: skip
        self._tree, self._table, self._inputs, self._was_read = shaped, table, inputs, was_read
        self.names: list[str] = shaped.names
        self.warnings: list[str] = warnings
        self.left_out: dict[str, str] = left_out

    def __repr__(self) -> str:
        return f"<ninja_py.Tree of {len(self.names):,} taxa>"

    @property
    def is_rooted(self) -> bool:
        return self._tree.is_rooted

    def newick(self) -> str:
        """The text that the command writes."""
        from ninja_py.formats.trees.newick import format_tree

        return format_tree(self._tree, self._write_lengths)

    def write(self, path: FilePath) -> None:
        """Write it as the command would, whole or not at all, and never over its own input."""
        from ninja_py.jobs.outputs.paths import check_outputs
        from ninja_py.jobs.outputs.tree_files import check_tree_ending, write_tree

        check_tree_ending(Path(path))
        check_outputs([Path(path)], self._inputs)
        write_tree(self._tree, Path(path), self._write_lengths)

    def edit(
        self, *, root: str | Iterable[str] | None = None,
        keep: FilePath | Iterable[str] | None = None, drop: FilePath | Iterable[str] | None = None,
        clade: str | Iterable[str] | None = None, around: str | None = None,
        tips: int | None = None, collapse_length: float | None = None,
        collapse_support: float | None = None,
    ) -> "Tree":  # fmt: skip
        """A new tree, as `ninja-py edit` makes it."""
        from ninja_py.tools.editing import Edits, edited

        edits = Edits(root, keep, drop, clade, around, tips, collapse_length, collapse_support)
        shaped = edited(self._tree, "the tree", edits, Monitor())
        lists = [
            Path(each).absolute() for each in (keep, drop) if isinstance(each, str | os.PathLike)
        ]
        return Tree(
            shaped, None, self.warnings, [*self._inputs, *lists], self.left_out, self._was_read
        )

    def compare(self, other: "Tree", *, shared: bool = False) -> dict[str, float]:
        """The figures that `ninja-py compare` prints."""
        from ninja_py.tools.comparison import compare

        if not isinstance(other, Tree):
            raise OptionError("compare needs another Tree; read_tree makes one of a file")
        return compare(self._tree, other._tree, ("this tree", "the other"), shared, Monitor())

    def plot(
        self, output: FilePath | None = None, *, layout: str = "rectangular", metadata: Any = None,
        color_by: str | Sequence[str] = (), highlight: FilePath | Iterable[str] | None = None,
        root: str | Iterable[str] | None = None, title: str | None = None,
    ) -> Any:  # fmt: skip
        """Draw it as `ninja-py plot` does. Returns matplotlib's figure, which a notebook shows."""
        from ninja_py.tools.plotting import Picture, plot

        tables = metadata if isinstance(metadata, list | tuple) else [metadata]
        sheets = [as_sheet(table) for table in tables if table is not None]
        columns = [color_by] if isinstance(color_by, str) else list(color_by or ())
        path, monitor = Path(output) if output else None, Monitor()
        picture = Picture(path, layout, sheets, columns, highlight, root, title)
        picture.check(self._inputs)
        figure = plot(self._tree, "the tree", picture, monitor)
        issue_warnings(monitor)
        return figure

    def join_table(self) -> "tuple[NDArray[np.int64], NDArray[np.float64]]":
        """Two (n - 1, 2) arrays: the nodes that join p makes node n + p of, and their branches.

        Nodes 0 to n - 1 are the taxa, in the order of `names`. `build_tree`'s root has no effect
        here. A tree that was read or edited is made binary by branches of length 0.
        """
        import numpy as np

        from ninja_py.trees.pruning import as_table, pruned

        table = self._table or as_table(pruned(self._tree, np.ones(len(self.names), bool)))
        return table.children.copy(), np.nan_to_num(table.lengths)

    def to_skbio(self) -> Any:
        """A `skbio.TreeNode`."""
        from skbio import TreeNode

        return self._converted(TreeNode)

    def to_dendropy(self) -> Any:
        """A `dendropy.Tree`, with supports as the inner nodes' labels."""
        import dendropy

        taxa = dendropy.TaxonNamespace(is_case_sensitive=True)

        def node(name: str | None, length: float, support: float | None, children: Any) -> Any:
            label = None if support is None else f"{support:g}"
            taxon = None if name is None else taxa.new_taxon(name)
            made = dendropy.Node(taxon=taxon, label=label, edge_length=length)
            made.set_child_nodes(children)
            return made

        root = self._converted(node)
        return dendropy.Tree(seed_node=root, taxon_namespace=taxa, is_rooted=self.is_rooted)

    def to_biopython(self) -> Any:
        """A `Bio.Phylo.BaseTree.Tree`."""
        from Bio.Phylo import BaseTree

        def clade(name: str | None, length: float, support: float | None, children: Any) -> Any:
            return BaseTree.Clade(length, name, children, support)

        return BaseTree.Tree(self._converted(clade), rooted=self.is_rooted)

    @property
    def _write_lengths(self) -> Callable[..., list[str]]:
        from ninja_py.formats.trees import newick

        return newick.format_lengths_in_full if self._was_read else newick.format_lengths

    def _converted(self, make_node: Callable[..., Any]) -> Any:
        """The root, where each node is made of its name, length, support and children."""
        shaped = self._tree
        nodes: list[Any] = []
        for node, children in enumerate(shaped.children()):
            name = self.names[node] if node < len(self.names) else None
            above = shaped.lengths.item(node)
            length = None if node == shaped.root or math.isnan(above) else above
            support = math.nan if shaped.supports is None else shaped.supports.item(node)
            known = None if math.isnan(support) else support
            nodes.append(make_node(name, length, known, children=[nodes[k] for k in children]))
        return nodes[-1]
