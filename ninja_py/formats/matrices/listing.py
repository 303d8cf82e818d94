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
_MISSPELT = "check that each name is spelled one way throughout"
_CUT_SHORT = "the list seems to be cut short; check the step that made it"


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
        n, lines = len(names), int(self._lines[0].sum())
        if lines in (n * (n - 1) // 2, n * (n - 1)):
            return None

        def lacking(taxon: int, cause: str) -> str:
            other = int(np.isnan(rows_of(rows, [taxon])[0]).argmax())
            return f"{names[taxon]!r} has no distance to {names[other]!r}; {cause}"

        known = (n * (n - 1) - int(unknown.sum())) // 2
        if lines > 1.5 * known or 2 * len(self._with_itself) > n:
            # Then every name belongs in both columns.
            is_odd = (self._lines.min(axis=0) == 0) & (unknown > 0)
            is_odd[list(self._with_itself)] = False
            if is_odd.any():
                cause = f"it stands in only one column, so {_MISSPELT}, or else {_CUT_SHORT}"
                return lacking(int(np.where(is_odd, unknown, 0).argmax()), cause)
        if (taxon := self._lost_with_the_end(rows, unknown, largest)) is not None:
            return lacking(taxon, _CUT_SHORT)
        if (taxon := _misspelt(rows, unknown, largest)) is not None:
            return lacking(taxon, f"it lacks {unknown[taxon]:,} pairs in all, so {_MISSPELT}")
        return None

    def _lost_with_the_end(
        self, rows: DistanceSource, unknown: Array, largest: float
    ) -> int | None:
        """A taxon whose pairs would have come last."""
        column, n = int(self._changes.argmin()), len(unknown)
        if self._changes[column] >= n:
            # In no order, any pair may have come last.
            suspects, is_counted = np.flatnonzero(unknown), np.ones(n, bool)
        else:
            is_counted = self._lines[column] == 0
            suspects, last = np.flatnonzero(is_counted & (unknown > 0)), self._last.item(column)
            if unknown.sum() <= len(suspects) * (len(suspects) - 1) + 2 * unknown[last]:
                return last if unknown[last] else int(suspects[0])
            if len(suspects) < 3:
                return None
        sample = suspects[spread_rows(len(suspects), _ROWS_TO_READ)]
        is_absent = np.isnan(rows_of(rows, sample)) & is_counted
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
