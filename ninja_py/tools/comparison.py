"""The Robinson-Foulds distance of two trees."""

from dataclasses import replace

import numpy as np

from ninja_py.errors import InputError
from ninja_py.formats.name_index import NameIndex
from ninja_py.monitor import Monitor
from ninja_py.trees.pruning import pruned
from ninja_py.trees.splits import splits
from ninja_py.trees.taxa import difference_in_taxa
from ninja_py.trees.tree import FlatTree

_FEWEST_TIPS_WITH_A_SPLIT = 4


def compare(
    one: FlatTree, other: FlatTree, sources: tuple[str, str], shared: bool, monitor: Monitor
) -> dict[str, float]:
    """The figures that `compare` prints. With `shared`, of the tips that both have."""
    other = _spelled_as(other, one.names)
    if difference := difference_in_taxa(sources[0], one.names, sources[1], other.names):
        both = set(one.names) & set(other.names)
        if len(both) < _FEWEST_TIPS_WITH_A_SPLIT:
            raise InputError(
                f"the trees share too few taxa to compare: {difference}. Rename them first"
            )
        if not shared:
            raise InputError(
                f"the trees have different taxa: {difference}. Add --shared to compare them on the "
                f"{len(both):,} that both have"
            )
        monitor.note(
            f"Left out {len(one.names) - len(both):,} tips of {sources[0]}, and "
            f"{len(other.names) - len(both):,} of {sources[1]}"
        )
        one, other = (
            pruned(tree, np.array([name in both for name in tree.names])) for tree in (one, other)
        )
    ours, others = splits(one), splits(other)
    return {
        "robinson_foulds": len(ours ^ others),
        # As a share of all the inner edges of both trees.
        "normalised": len(ours ^ others) / max(len(ours) + len(others), 1),
        "taxa": len(one.names),
        "shared_splits": len(ours & others),
        "only_in_first": len(ours - others),
        "only_in_second": len(others - ours),
    }


def _spelled_as(tree: FlatTree, names: list[str]) -> FlatTree:
    taxa, own = NameIndex(names), set(tree.names)
    found = [(name, taxa.find(name)) for name in tree.names]
    respelled = [name if at is None or names[at] in own else names[at] for name, at in found]
    return replace(tree, names=respelled) if len(set(respelled)) == len(respelled) else tree
