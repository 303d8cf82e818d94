"""Finding values that stand for "unknown", such as 999999, and are taken for distances.

Only the rows with the longest distances are read, and a few others to say what is usual, so the
cost does not grow with the number of pairs.
"""

from dataclasses import dataclass

import numpy as np

from ninja_py.arrays import Array
from ninja_py.storage.rows import RowSource

_SAMPLE_TAXA, _ROWS_TO_READ, _PARTNERS_TO_READ, _NAMES_TO_SHOW = 32, 16, 6, 5
# A suspect pair is this many times both the usual distance and the way through a third taxon.
_TIMES_TOO_LONG = 5
# A row of one number is suspect from this many times the usual distance. Under a clock, or among
# few taxa, a real outgroup has such a row too, and only an absurd number gives a placeholder away.
_TIMES_FOR_A_ROW, _TIMES_UNDER_A_CLOCK, _FEWEST_TO_SHOW_NO_CLOCK = 10, 1000, 9


@dataclass(frozen=True)
class _Detour:
    one: int
    other: int
    through: int
    direct: float
    length: float


def placeholder_warnings(
    rows: RowSource, names: list[str], row_maxima: Array, filled_with: float | None
) -> list[str]:
    """What to tell the user. `filled_with` is the value of --missing.

    Each pair must have counted towards the maximum of at least one of its two rows.
    """
    sample = sample_matrix(rows)
    below_highest = sample[(sample > 0) & (sample < row_maxima.max())]
    usual = float(np.median(below_highest)) if len(below_highest) else 0.0
    warnings = []
    if sample.any() and (blank := _rows_of_zeros(rows, row_maxima)):
        warnings.append(
            f"every distance of {_listed(names, blank)} is 0, although the other taxa differ; "
            "a row that was never filled in, or a sample with no data, distorts the whole tree: "
            "take it out of the matrix"
        )
    if not usual:
        return warnings
    is_clocklike = _is_ultrametric(sample, row_maxima.max())
    least_for_a_row = usual * (_TIMES_UNDER_A_CLOCK if is_clocklike else _TIMES_FOR_A_ROW)
    flat, detours = _suspects(rows, row_maxima, usual * _TIMES_TOO_LONG, least_for_a_row)
    fill = None if filled_with is None else np.float32(filled_with)
    if flat := {taxon: value for taxon, value in flat.items() if value != fill}:
        warnings.append(
            f"{_listed(names, sorted(flat))}: one number, {max(flat.values()):g}, runs all along "
            f"the row, where other distances are about {usual:.3g}. It looks like a placeholder "
            "for a comparison that failed, which puts a taxon anywhere: take such taxa out of "
            "the matrix"
        )
    if detours:
        warnings.append(_describe_detours(detours, names, fill))
    return warnings


def sample_matrix(rows: RowSource) -> Array:
    """The distances among a few evenly spaced taxa."""
    taxa = _spread(np.arange(rows.n), _SAMPLE_TAXA)
    return np.array([_row(rows, taxon)[taxa] for taxon in taxa.tolist()])


def _suspects(
    rows: RowSource, row_maxima: Array, least_for_a_pair: float, least_for_a_row: float
) -> tuple[dict[int, float], list[_Detour]]:
    """The taxa whose row is one huge number, with that number; and the pairs with a short cut."""
    flat: dict[int, float] = {}
    detours: dict[tuple[int, int], _Detour] = {}
    for one in _highest(row_maxima, _ROWS_TO_READ, least_for_a_pair):
        row = _row(rows, one)
        for other in _highest(row, _PARTNERS_TO_READ, least_for_a_pair):
            other_row = _row(rows, other)
            through = int((row + other_row).argmin())
            direct, length = float(row[other]), float(row[through] + other_row[through])
            if direct > _TIMES_TOO_LONG * length:
                pair = min(one, other), max(one, other)
                detours[pair] = _Detour(*pair, through, direct, length)
            elif direct > least_for_a_row:
                for taxon, values in ((one, row), (other, other_row)):
                    if _is_one_number(values, direct):
                        flat[taxon] = direct
    return flat, list(detours.values())


def _is_one_number(row: Array, value: float) -> bool:
    """Whether most of the row is this value, and the rest is the taxon's own few neighbours."""
    same = np.count_nonzero(row == value)
    return bool(2 * same >= len(row) and np.count_nonzero(row > value / _TIMES_TOO_LONG) == same)


def _is_ultrametric(sample: Array, highest: float) -> bool:
    """Whether the two longest sides of every triangle are equal, or too few taxa could show it."""
    is_ordinary = 2 * (sample == highest).sum(axis=1) < len(sample)
    d = sample[np.ix_(is_ordinary, is_ordinary)]
    if len(d) < _FEWEST_TO_SHOW_NO_CLOCK:
        return True
    shortest_longer_side = np.maximum(d[:, None, :], d[None, :, :]).min(axis=2)
    return bool((d - shortest_longer_side).max() <= 0.01 * np.median(d))


def _rows_of_zeros(rows: RowSource, row_maxima: Array) -> list[int]:
    candidates = _spread(np.flatnonzero(row_maxima == 0), _ROWS_TO_READ)
    return [taxon for taxon in candidates.tolist() if not _row(rows, taxon).any()]


def _describe_detours(detours: list[_Detour], names: list[str], fill: np.float32 | None) -> str:
    worst, *others = sorted(detours, key=lambda pair: (-pair.direct, pair.one, pair.other))
    more = "; ".join(f"{names[p.one]!r} and {names[p.other]!r}" for p in others[:_NAMES_TO_SHOW])
    through = names[worst.through]
    remedy = (
        "That is the value of --missing: choose one that is nearer to the real distances"
        if worst.direct == fill
        else f"Either that is a placeholder or {through!r} has too little data, and the tree may "
        "be wrong: correct the value, or take the taxon out"
    )
    return (
        f"{names[worst.one]!r} and {names[worst.other]!r} are {worst.direct:g} apart, but only "
        f"{worst.length:.3g} by way of {through!r}{f' (likewise {more})' if more else ''}. {remedy}"
    )


def _highest(values: Array, count: int, least: float) -> list[int]:
    """Where the `count` highest of the values over `least` are; of equal ones, the first."""
    over = np.flatnonzero(values > least)
    if len(over) > count:
        over = over[values[over] >= np.partition(values[over], -count)[-count]]
    return over[np.argsort(-values[over], kind="stable")[:count]].tolist()


def _spread(items: Array, count: int) -> Array:
    if len(items) <= count:
        return items
    return items[np.linspace(0, len(items) - 1, count).astype(int)]


def _row(rows: RowSource, taxon: int) -> Array:
    rows.read(taxon, row := np.empty((1, rows.n), np.float32))
    return row[0]


def _listed(names: list[str], taxa: list[int]) -> str:
    shown = ", ".join(repr(names[taxon]) for taxon in taxa[:_NAMES_TO_SHOW])
    return f"{shown} and others" if len(taxa) > _NAMES_TO_SHOW else shown
