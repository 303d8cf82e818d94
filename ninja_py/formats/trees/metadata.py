"""Tables of facts about a tree's tips."""

from collections.abc import Sequence

from ninja_py.errors import InputError
from ninja_py.formats.name_index import NameIndex, composed
from ninja_py.formats.sheets import Rows, cell_of, taxa_named, values_by_taxon
from ninja_py.monitor import Monitor

_TOO_FEW_COLUMNS = "expected a header, and a column of names with others beside it"


class Metadata:
    """One table. `headings` is blank at the names, and a `wanted` heading shows the header."""

    def __init__(
        self, source: str, rows: Rows, tips: NameIndex, wanted: Sequence[str], monitor: Monitor
    ) -> None:
        self.source, self._tips = source, tips
        if not any(row[1:] for row in rows):
            raise InputError(f"{source}: {_TOO_FEW_COLUMNS}")
        if not (tips_named := taxa_named(rows, tips)):
            raise InputError(
                f"{source}: no tip, such as {tips.names[0]!r}, is in any column; "
                "add a column of names"
            )
        (key, count), *others = tips_named
        headings, self._rows = _split_header(rows, key, tips, set(wanted))
        self._key, self.headings = key, ["" if at == key else h for at, h in enumerate(headings)]
        if not any(self.headings):
            raise InputError(f"{source}: {_TOO_FEW_COLUMNS}")
        rivals = [other for other, as_many in others if as_many == count]
        if any(self._tips_in(rival) != self._tips_in(key) for rival in rivals):
            monitor.warn(
                f"{source}: columns {key + 1} and {rivals[0] + 1} both hold the tips' names, and "
                f"column {key + 1} was taken; if that is wrong, delete it"
            )

    def heading_like(self, wanted: str) -> str | None:
        """As this table spells it, which may be in another letter case."""
        wanted = composed(wanted).strip()
        alike = [each for each in self.headings if each and each.casefold() == wanted.casefold()]
        return wanted if wanted in alike else next(iter(alike), None)

    def values(self, heading: str) -> dict[int, str]:
        column = self.headings.index(heading)
        return values_by_taxon(self.source, self._rows, self._key, column, self._tips)

    def _tips_in(self, column: int) -> list[int | None]:
        return [self._tips.find(cell_of(row, column)) for row in self._rows]


def chosen_columns(tables: list[Metadata], wanted: Sequence[str]) -> list[tuple[Metadata, str]]:
    """Each heading with the first table that has it; by default, each table's first."""

    def column(heading: str) -> tuple[Metadata, str] | None:
        found = ((table, like) for table in tables if (like := table.heading_like(heading)))
        return next(found, None)

    chosen = []
    for heading in (
        part for each in wanted for part in ([each] if column(each) else each.split(","))
    ):
        if (found := column(heading)) is None:
            choices = [each for table in tables for each in table.headings if each]
            raise InputError(
                f"{' and '.join(table.source for table in tables)}: there is no column "
                f"{heading!r}; choose from {', '.join(choices)}"
            )
        chosen.append(found)
    return chosen or [(table, next(filter(None, table.headings))) for table in tables]


def _split_header(
    rows: Rows, key: int, tips: NameIndex, wanted: set[str]
) -> tuple[list[str], Rows]:
    """The headings, and the rows below them. A title above them fills fewer cells."""
    keys = [tips.find(cell_of(row, key)) for row in rows]
    # A heading may happen to be a tip's name too, but then that tip comes again.
    first = next(
        at for at, tip in enumerate(keys) if tip is not None and (at or tip not in keys[1:])
    )
    if first == 0:
        return [f"column {place + 1}" for place in range(len(rows[0]))], rows
    # R's write.table gives the column of row names no heading.
    lacks_corner = key == 0 and {len(row) for row in rows[1:]} == {len(rows[0]) + 1}
    if lacks_corner and (first == 1 or wanted & set(rows[0])):
        return ["", *rows[0]], rows[1:]
    top = next((at for at in range(first) if wanted & set(rows[at])), None)
    if top is None:
        filled = [1 + sum(map(bool, row[1:])) for row in rows[:first]]
        top = next(at for at, count in enumerate(filled) if count >= 0.75 * max(filled))
    return rows[top], rows[top + 1 :]
