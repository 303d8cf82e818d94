"""The table of clusters, which next week's job reads again.

A name that a merge has retired must never come back, though the table no longer shows it. So new
numbers start from its count of samples, which no number has reached while samples are only added.
Where that fails, a last row holds the highest number that was ever used.
"""

import re
from collections.abc import Iterable, Sequence
from dataclasses import dataclass

import numpy as np

from ninja_py.errors import InputError
from ninja_py.formats.name_index import NameIndex
from ninja_py.formats.sheets import Rows, cell_of, taxa_named, values_by_taxon

RETIRED = "#retired"
_HEADING = re.compile(r"(?i)cluster[ _]?(\d+\.?\d*)")
# pandas writes 7.0 in a column that has blanks.
_NUMBER = re.compile(r"([0-9]{1,18})(?:[.,]0+)?")
_NO_CLUSTER = ("NA", "N/A", "#N/A", "nan", "-")


def format_cutoff(cutoff: float) -> str:
    return np.format_float_positional(cutoff, trim="-")


def heading_of(cutoff: float) -> str:
    return f"cluster_{format_cutoff(cutoff)}"


def first_unused(labels: Iterable[str], samples: int) -> int:
    numbers = (int(found[1]) for label in set(labels) if (found := _NUMBER.fullmatch(label)))
    return max(max(numbers, default=-1) + 1, samples)


@dataclass(frozen=True)
class EarlierClusters:
    # For each of today's taxa; blank if it had none.
    labels: list[str]
    unused: int


class PreviousTable:
    """In either of our layouts, as it was written or as a spreadsheet saved it again."""

    def __init__(self, source: str, rows: Rows, taxa: NameIndex) -> None:
        self.source, self._taxa = source, taxa
        top = next((at for at, row in enumerate(rows) if any(map(_HEADING.fullmatch, row))), -1)
        headings, self._rows = rows[top] if top >= 0 else [], rows[top + 1 :]
        found = [(_HEADING.fullmatch(heading), at) for at, heading in enumerate(headings)]
        self._columns = {float(match[1]): at for match, at in found if match}
        naming = dict(taxa_named(self._rows, taxa))
        keys = [column for column in naming if column not in self._columns.values()]
        if not keys:
            raise InputError(
                f"{source}: no sample of the input, such as {taxa.names[0]!r}, is in this table "
                "with a cluster; give one that cluster wrote, or leave out --previous"
            )
        # Samples may be named by numbers, as clusters are.
        if "name" in headings:
            self._key = headings.index("name")
        elif not headings and 1 in keys and self._has_no_repeats(1):
            self._key = 1
        else:
            self._key = keys[0]

    def at(self, cutoffs: Sequence[float]) -> list[EarlierClusters | None]:
        """None for a cutoff that it has no column for."""
        if self._columns:
            if not set(cutoffs) & set(self._columns):
                raise InputError(
                    f"{self.source}: its clusters are those of --cutoff "
                    f"{','.join(map(format_cutoff, self._columns))}; give one of those too, or "
                    "leave out --previous"
                )
            columns = [self._columns.get(cutoff) for cutoff in cutoffs]
            return [None if column is None else self._clusters_in(column) for column in columns]
        filled = {at for row in self._samples() for at, cell in enumerate(row) if cell}
        if len(cutoffs) > 1 or len(others := filled - {self._key}) != 1:
            raise InputError(
                f"{self.source}: it does not say which cutoff its clusters are of; give it a "
                f"header, with 'name' above the names and such as {heading_of(cutoffs[0])!r} above "
                "the clusters"
            )
        return [self._clusters_in(*others)]

    def absent(self) -> list[str]:
        """Its samples that the input lacks."""
        names = (cell_of(row, self._key) for row in self._samples())
        return [name for name in names if self._taxa.find(name) is None]

    def _has_no_repeats(self, column: int) -> bool:
        cells = [cell for row in self._rows if (cell := cell_of(row, column))]
        return len(set(cells)) == len(cells)

    def _samples(self) -> Rows:
        """Titles and headings have neither a known name nor a number, and footnotes one cell."""

        def is_sample(row: list[str]) -> bool:
            is_known = self._taxa.find(cell_of(row, self._key)) is not None
            return is_known or any(map(_NUMBER.fullmatch, row))

        rows = [row for row in self._rows if sum(map(bool, row)) > 1]
        first = next((at for at, row in enumerate(rows) if is_sample(row)), len(rows))
        return [row for row in rows[first:] if cell_of(row, self._key) != RETIRED]

    def _clusters_in(self, column: int) -> EarlierClusters:
        samples = self._samples()
        cells = values_by_taxon(self.source, samples, self._key, column, self._taxa)
        labels = [_as_label(cells.get(taxon, "")) for taxon in range(len(self._taxa.names))]
        used = (cell_of(row, column) for row in self._rows)
        return EarlierClusters(labels, first_unused(used, len(samples)))


def _as_label(cell: str) -> str:
    if number := _NUMBER.fullmatch(cell):
        return number[1]
    return "" if cell in _NO_CLUSTER else cell
