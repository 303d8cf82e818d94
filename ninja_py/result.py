"""What the public functions return."""

import math
import os
from collections.abc import Callable, Sequence
from dataclasses import dataclass, field
from pathlib import Path
from typing import TYPE_CHECKING, Any

if TYPE_CHECKING:
    import numpy as np
    from numpy.typing import NDArray

    from ninja_py.trees import join_table, tree


@dataclass(frozen=True, eq=False)
class Distances:
    names: list[str] = field(repr=False)
    # None if it was written to a file.
    matrix: "NDArray[np.float32] | None"
    warnings: list[str]


class Tree:
    """A built tree. Only `build_tree` makes one."""

    def __init__(
        self,
        shaped: "tree.FlatTree",
        table: "join_table.JoinTable",
        warnings: list[str],
        inputs: Sequence[Path] = (),
    ) -> None:
        self._tree, self._table, self._inputs = shaped, table, inputs
        self.names: list[str] = shaped.names
        self.warnings: list[str] = warnings

    def __repr__(self) -> str:
        return f"<ninja_py.Tree of {len(self.names):,} taxa>"

    def newick(self) -> str:
        """The text that the command writes."""
        from ninja_py.formats.trees.newick import format_tree

        return format_tree(self._tree)

    def write(self, path: str | os.PathLike[str]) -> None:
        """Write the Newick text, whole or not at all, and never over the tree's own input."""
        from ninja_py.jobs.outputs.paths import check_outputs
        from ninja_py.jobs.outputs.writing import write_text

        check_outputs([Path(path)], self._inputs)
        write_text(self.newick(), Path(path))

    def join_table(self) -> "tuple[NDArray[np.int64], NDArray[np.float64]]":
        """Two (n - 1, 2) arrays: the nodes that join p makes node n + p of, and their branches.

        Nodes 0 to n - 1 are the taxa, in the order of `names`. Rooting has no effect here.
        """
        return self._table.children.copy(), self._table.lengths.copy()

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
        return dendropy.Tree(seed_node=root, taxon_namespace=taxa, is_rooted=self._is_rooted)

    def to_biopython(self) -> Any:
        """A `Bio.Phylo.BaseTree.Tree`."""
        from Bio.Phylo import BaseTree

        def clade(name: str | None, length: float, support: float | None, children: Any) -> Any:
            return BaseTree.Clade(length, name, children, support)

        return BaseTree.Tree(self._converted(clade), rooted=self._is_rooted)

    @property
    def _is_rooted(self) -> bool:
        return bool((self._tree.parents == self._tree.root).sum() <= 2)

    def _converted(self, make_node: Callable[..., Any]) -> Any:
        """The root, where each node is made of its name, length, support and children."""
        shaped = self._tree
        nodes: list[Any] = []
        for node, children in enumerate(shaped.children()):
            name = self.names[node] if node < len(self.names) else None
            length = None if node == shaped.root else shaped.lengths.item(node)
            support = math.nan if shaped.supports is None else shaped.supports.item(node)
            known = None if math.isnan(support) else support
            nodes.append(make_node(name, length, known, children=[nodes[k] for k in children]))
        return nodes[-1]
