"""Why a list lacks some pairs. Those that a program left out are unknown; but a misspelt name, or
a list that was cut short, must not pass for that."""

import numpy as np

from ninja_py.arrays import Array
from ninja_py.matrices.scale import spread_rows
from ninja_py.matrices.source import DistanceSource, rows_of

_ROWS_TO_READ, _SHORT_CUTS = 16, 4
# A pair is near if a third taxon links it within this share of the largest distance. No program
# leaves out so many such pairs for being too far apart.
_NEAR, _MANY_OF_THE_ABSENT = 0.75, 0.1


class Listing:
    """What the lines show, whatever their values. The two columns are those of the names."""

    def __init__(self) -> None:
        # By column, each taxon's lines with another.
        self._lines = np.zeros((2, 0), np.int64)
        self._with_itself: set[int] = set()
        # By column, how often the name changes from one line to the next.
        self._changes = np.zeros(2, np.int64)
        self._last = np.zeros(2, np.int64)

    def add(self, both: Array, taxa: int) -> None:
        """Each line's two taxa, of so many."""
        if taxa > self._lines.shape[1]:
            self._lines = np.pad(self._lines, ((0, 0), (0, taxa - self._lines.shape[1])))
        is_self = both[:, 0] == both[:, 1]
        self._with_itself.update(both[is_self, 0].tolist())
        for column, names in enumerate(both.T):
            self._lines[column] += np.bincount(names, minlength=taxa)
            self._changes[column] += np.count_nonzero(np.diff(names, prepend=self._last[column]))
        self._lines -= np.bincount(both[is_self, 0], minlength=taxa)
        self._last = both[-1].astype(np.int64) if len(both) else self._last

    def doubt(
        self, rows: DistanceSource, names: list[str], unknown: Array, largest: float
    ) -> str | None:
        """Why it may not be whole. `unknown` counts each row's NaNs."""
        if set(self._lines.sum(axis=0).tolist()) in ({len(names) - 1}, {2 * len(names) - 2}):
            return None
        suspect = self._listed_unlike_the_rest(unknown)
        if suspect is None:
            suspect = _misspelt(rows, unknown, largest)
        if suspect is None:
            suspect = self._lost_with_the_end(rows, unknown, largest)
        if suspect is None:
            return None
        other = int(np.isnan(rows_of(rows, [suspect])[0]).argmax())
        return (
            f"{names[suspect]!r} has no distance to {names[other]!r}, and lacks "
            f"{unknown[suspect]:,} in all, as if a name were misspelt or the list cut short; check "
            "that each name is spelled one way throughout, and the step that made the list"
        )

    def _listed_unlike_the_rest(self, unknown: Array) -> int | None:
        """If some taxa are given with themselves all should be, and likewise in both columns."""
        n = len(unknown)
        is_two_way = 2 * self._lines[0].sum() > 1.5 * (n * (n - 1) - unknown.sum())
        is_odd = is_two_way & (self._lines.min(axis=0) == 0)
        if self._with_itself:
            is_odd = ~np.isin(np.arange(n), list(self._with_itself))
        lacked = is_odd * unknown
        return int(lacked.argmax()) if lacked.any() else None

    def _lost_with_the_end(
        self, rows: DistanceSource, unknown: Array, largest: float
    ) -> int | None:
        """A taxon whose pairs would have come last."""
        column, everyone = int(self._changes.argmin()), np.ones(len(unknown), bool)
        lacks_near = _lacking_near_pairs(rows, np.flatnonzero(unknown), everyone, largest)
        if self._changes[column] >= len(unknown):
            # In no order, any pair may have come last.
            return lacks_near
        has_no_row, last = self._lines[column] == 0, self._last.item(column)
        rowless = np.flatnonzero(has_no_row & (unknown > 0))
        if unknown.sum() <= len(rowless) * (len(rowless) - 1) + 2 * unknown[last]:
            return last if unknown[last] else int(rowless[0])
        if (
            lacks_near is None
            and _lacking_near_pairs(rows, np.array([last]), everyone, largest) == last
        ):
            return last
        # By chance, one or two of the last taxa may have no row in a whole list too.
        return _lacking_near_pairs(rows, rowless, has_no_row, largest) if len(rowless) > 2 else None


def _lacking_near_pairs(
    rows: DistanceSource, taxa: Array, partners: Array, largest: float
) -> int | None:
    """The worst of these taxa, if many of their absent pairs with the `partners` are near."""
    sample = taxa[spread_rows(len(taxa), _ROWS_TO_READ)]
    is_absent = np.isnan(rows_of(rows, sample)) & partners
    near = (is_absent & [_is_near(rows, taxon, largest) for taxon in sample]).sum(axis=1)
    is_many = near.sum() > _MANY_OF_THE_ABSENT * is_absent.sum()
    return int(sample[near.argmax()]) if is_many else None


def _misspelt(rows: DistanceSource, unknown: Array, largest: float) -> int | None:
    """A taxon that has just the pairs which another lacks, or few of those that it should have."""
    n = len(unknown)
    for taxon in np.argsort(-unknown, kind="stable")[:_ROWS_TO_READ].tolist():
        is_absent = np.isnan(rows_of(rows, [taxon])[0])
        others = np.flatnonzero(is_absent & (unknown == n - unknown[taxon]))[:_ROWS_TO_READ]
        if (np.isnan(rows_of(rows, others)) != is_absent).all(axis=1).any():
            return int(taxon)
        is_near = _is_near(rows, taxon, largest)
        lacks_its_neighbours = (is_near & is_absent).sum() > 1 + (is_near & ~is_absent).sum()
        has_one_pair = unknown[taxon] == n - 2 and 4 * np.median(unknown) < n
        if unknown[taxon] and (has_one_pair or (lacks_its_neighbours and 2 * unknown[taxon] > n)):
            return int(taxon)
    return None


def _is_near(rows: DistanceSource, taxon: int, largest: float) -> Array:
    own = rows_of(rows, [taxon])[0]
    through = np.argsort(own, kind="stable")[: 1 + _SHORT_CUTS]
    is_near: Array = (own[through, None] + rows_of(rows, through) < _NEAR * largest).any(axis=0)
    return is_near
