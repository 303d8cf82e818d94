"""The Robinson-Foulds distance of two trees."""

from dataclasses import dataclass, replace

from ninja_py.errors import InputError
from ninja_py.formats.trees.newick_reader import read_tree
from ninja_py.monitor import Monitor
from ninja_py.trees.splits import splits
from ninja_py.trees.taxa import difference_in_taxa
from ninja_py.trees.tree import Tree


@dataclass(frozen=True)
class Comparison:
    taxa: int
    shared_splits: int
    only_in_first: int
    only_in_second: int

    @property
    def robinson_foulds(self) -> int:
        return self.only_in_first + self.only_in_second

    @property
    def normalised(self) -> float:
        """As a share of all the inner edges of both trees."""
        return self.robinson_foulds / max(self.robinson_foulds + 2 * self.shared_splits, 1)


def compare(first: str, second: str, monitor: Monitor) -> Comparison:
    one, other = read_tree(first, monitor), read_tree(second, monitor)
    other = _spelled_as(other, one.names)
    if difference := difference_in_taxa(first, one.names, second, other.names):
        raise InputError(f"the trees have different taxa: {difference}. Prune or rename them first")
    ours, others = splits(one), splits(other)
    return Comparison(len(one.names), len(ours & others), len(ours - others), len(others - ours))


def _spelled_as(tree: Tree, names: list[str]) -> Tree:
    """To Newick and NEXUS an underscore is a space, so programs change one into the other."""
    spelling = {name.replace("_", " "): name for name in names}
    respelled = [spelling.get(name.replace("_", " "), name) for name in tree.names]
    are_distinct = len(spelling) == len(names) and len(set(respelled)) == len(respelled)
    return replace(tree, names=respelled) if are_distinct else tree
