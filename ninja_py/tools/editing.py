"""Rooting a finished tree, and taking parts of it."""

from collections.abc import Iterable
from dataclasses import dataclass, replace

import numpy as np

from ninja_py.arrays import Array
from ninja_py.errors import InputError, OptionError
from ninja_py.formats.name_index import NameIndex
from ninja_py.formats.name_lists import Listed, NameList
from ninja_py.monitor import Monitor
from ninja_py.trees import editing
from ninja_py.trees.rooting import rooted_at_midpoint, rooted_at_outgroup
from ninja_py.trees.taxa import some_of
from ninja_py.trees.tree import FlatTree

# Text with commas between them, or a program's list.
Names = str | Iterable[str]
_USUAL_TIPS = 50


@dataclass(frozen=True)
class Edits:
    root: Names | None = None
    keep: Listed | None = None
    drop: Listed | None = None
    clade: Names | None = None
    around: str | None = None
    tips: int | None = None
    collapse_length: float | None = None
    collapse_support: float | None = None

    def __post_init__(self) -> None:
        if self.tips is not None and self.around is None:
            raise OptionError("--tips needs --around NAME; give that too")
        if self.tips is not None and not self.tips >= 2:
            raise OptionError("--tips needs a whole number from 2 up")
        for flag, most in (("length", self.collapse_length), ("support", self.collapse_support)):
            if most is not None and not most >= 0:
                raise OptionError(f"--collapse-{flag} needs a number, 0 or more")


def edited(tree: FlatTree, source: str, edits: Edits, monitor: Monitor) -> FlatTree:
    """An outgroup may be dropped once it has given the root. The midpoint is of what is left."""
    word = edits.root if isinstance(edits.root, str) else None
    if edits.root is not None and word not in ("midpoint", "none"):
        tree = rooted(tree, source, edits.root)
    if edits.keep is not None or edits.drop is not None:
        tree = editing.with_tips(tree, _listed(tree, source, edits, monitor))
        source = f"what --keep and --drop leave of {source}"
    if word == "midpoint":
        tree = rooted(tree, source, word)
    if edits.clade is not None:
        if not tree.is_rooted and word != "none":
            monitor.note("The tree has no root, so the clade is as seen from its midpoint")
            tree = rooted(tree, source, "midpoint")
        tree, source = _clade(tree, source, edits.clade), f"that clade of {source}"
    if edits.around is not None:
        (leaf,) = NameIndex(tree.names).find_all([edits.around], source, "--around one of the")
        tree = editing.with_tips(tree, editing.leaves_around(tree, leaf, edits.tips or _USUAL_TIPS))
    if word == "none":
        tree = editing.without_root(tree)
    if edits.collapse_length is not None or edits.collapse_support is not None:
        tree = editing.without_edges(tree, _short(tree, source, edits) | _weak(tree, source, edits))
    return tree


def rooted(tree: FlatTree, source: str, root: Names) -> FlatTree:
    """At the midpoint, or by an outgroup."""
    tree = editing.without_root(tree)
    if isinstance(root, str) and root == "midpoint":
        return rooted_at_midpoint(tree)
    outgroup = NameIndex(tree.names).find_all(root, source, "--root midpoint, or")
    if found := rooted_at_outgroup(tree, _mask(tree, outgroup)):
        return found
    names = [tree.names[leaf] for leaf in outgroup]
    raise InputError(
        f"{source}: no branch parts {some_of(names)} from all the other tips, so they are no "
        f"outgroup. Give --root a whole group, or just one tip, such as {names[0]!r}"
    )


def _mask(tree: FlatTree, leaves: list[int]) -> Array:
    return np.isin(np.arange(len(tree.names)), leaves)


def _listed(tree: FlatTree, source: str, edits: Edits, monitor: Monitor) -> Array:
    tips, is_kept = NameIndex(tree.names), np.ones(len(tree.names), bool)
    if edits.keep is not None:
        is_kept &= _mask(tree, NameList.of(edits.keep, "keep", monitor).find_all(tips, source))
    if edits.drop is not None:
        dropped = NameList.of(edits.drop, "drop", monitor).find_all(tips, source, may_be_empty=True)
        is_kept &= ~_mask(tree, dropped)
    if not is_kept.any():
        raise InputError(f"{source}: --drop leaves no tip; list fewer")
    return is_kept


def _clade(tree: FlatTree, source: str, names: Names) -> FlatTree:
    members = NameIndex(tree.names).find_all(names, source, "--clade")
    if len(members) < 2:
        raise OptionError("--clade needs two tips or more; for the tips near one, use --around")
    part = editing.clade_of(tree, _mask(tree, members))
    return editing.with_tips(replace(tree, is_stated_rooted=True), part)


def _short(tree: FlatTree, source: str, edits: Edits) -> Array:
    if (most := edits.collapse_length) is None:
        return np.zeros(len(tree.parents), bool)
    if not tree.has_lengths:
        raise InputError(f"{source}: its branches have no lengths; leave out --collapse-length")
    # As they are written, so that one equal to the limit counts.
    return tree.lengths.astype(np.float32) <= np.float32(min(most, 1e38))


def _weak(tree: FlatTree, source: str, edits: Edits) -> Array:
    if (most := edits.collapse_support) is None:
        return np.zeros(len(tree.parents), bool)
    if tree.supports is None:
        raise InputError(
            f"{source}: its branches have no supports; build it with --bootstrap, or leave out "
            "--collapse-support"
        )
    best = np.fmax.reduce(tree.supports, initial=0)
    if 0 < best <= 1 < most or 0 < most < 1 < best:
        scale, meant = ("1", most / 100) if best <= 1 else ("100", most * 100)
        raise InputError(
            f"{source}: its supports run from 0 to {scale}, so --collapse-support {most:g} seems "
            f"to be on another scale; give {meant:g}"
        )
    return tree.supports <= most
