"""Choosing the backbone: the taxa that are well covered, and of which every two share some site."""

from collections.abc import Callable, Iterator
from typing import NamedTuple

import numpy as np

from ninja_py.arrays import Array
from ninja_py.compiled.threads import spans
from ninja_py.matrices.source import DistanceSource, rows_of, rows_per_block

# Two taxa that each have over this share of some sites have a tenth of them in common.
SURE_TO_OVERLAP = 0.55


class Division(NamedTuple):
    """Masks of the distinct taxa."""

    is_joined: Array
    # No chain of shared sites leads from these to the backbone; and those that share none at all.
    is_unlinked: Array
    is_alone: Array


def is_in_doubt(is_well_covered: Array, shares: Array) -> Array:
    """Those whose overlaps do not follow from their `shares` of some set of sites."""
    best = shares[is_well_covered].max()
    return np.where(is_well_covered, shares <= SURE_TO_OVERLAP, shares + best <= 1)


def divide(
    is_well_covered: Array, shares: Array, rows: Callable[[], DistanceSource],
    pause: Callable[[], None],
) -> Division:  # fmt: skip
    """The `rows` have NaN where no site is shared. Only those of taxa in doubt are read."""

    def known_pairs(is_wanted: Array) -> Iterator[tuple[int, Array]]:
        taxa = np.flatnonzero(is_wanted)
        taxa = taxa[np.argsort(-shares[taxa], kind="stable")]
        for first, last in spans(0, len(taxa), rows_per_block(len(shares))):
            pause()
            yield from zip(taxa[first:last], rows_of(rows(), taxa[first:last]) >= 0, strict=True)

    is_joined = is_well_covered.copy()
    for taxon, is_known in known_pairs(is_well_covered & (shares <= SURE_TO_OVERLAP)):
        is_joined[taxon] = is_known[is_well_covered].all()
    if not is_joined.any():
        is_joined[np.where(is_well_covered, shares, -1).argmax()] = True
    is_unlinked = ~is_joined & is_in_doubt(is_joined, shares)
    is_alone, before = np.zeros_like(is_joined), -1
    while before != (before := int(is_unlinked.sum())):
        for taxon, is_known in known_pairs(is_unlinked):
            is_unlinked[taxon] = not (is_known & ~is_unlinked).any()
            is_alone[taxon] = is_known.sum() == 1
    return Division(is_joined, is_unlinked, is_alone)
