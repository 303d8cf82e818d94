"""Finding values that stand for "unknown", such as 999999, and are taken for distances.

Only the rows with the longest distances are read, and a few others to say what is usual, so the
cost does not grow with the number of pairs.
"""

import re
from dataclasses import dataclass

import numpy as np

from ninja_py.arrays import Array
from ninja_py.matrices.scale import is_out_of_scale
from ninja_py.matrices.source import DistanceSource, rows_of

_SAMPLE_TAXA, _ROWS_TO_READ, _PARTNERS_TO_READ, _NAMES_TO_SHOW = 32, 16, 6, 5
# A suspect pair is this many times both the usual distance and the way through a third taxon.
# Unread sites make short cuts in honest data too, so a number that looks measured needs far more.
_TIMES_TOO_LONG, _TIMES_IF_MEASURED = 5, 100
# A row of one number is suspect from this many times the usual distance. Under a clock a real
# outgroup has such a row too, and only an absurd number gives a placeholder away.
_TIMES_FOR_A_ROW, _TIMES_UNDER_A_CLOCK = 10, 1000
# No measured distance is this many times the typical one.
_TIMES_FOR_ANY_VALUE = 1e6
# In one clone, some pairs are identical and none is over this many times the shortest distance.
_MOST_STEPS_IN_A_CLONE = 10
# Smaller counts, and smaller shares as programs print them, are often round by chance.
_LEAST_CHOSEN_COUNT, _LEAST_CHOSEN_SHARE = 99, 0.1
_OR_NONE = "If every number is a true distance, use --missing-codes none"


@dataclass(frozen=True)
class Placeholders:
    """What to tell the user: of the input's own values, and of the value of --missing."""

    in_the_input: str | None = None
    filled_in: str | None = None


@dataclass(frozen=True)
class _Detour:
    one: int
    other: int
    through: int
    direct: float
    length: float


def find_placeholders(
    rows: DistanceSource, names: list[str], row_maxima: Array, filled_with: float | None,
    identity: float = 0,
) -> Placeholders:  # fmt: skip
    """`filled_with` is the value of --missing; `identity` is 1 or 100 if similarities were read.

    Each pair must have counted towards the maximum of at least one of its two rows.
    """
    sample, largest = sample_matrix(rows), float(row_maxima.max())
    fill = None if filled_with is None else np.float32(filled_with)

    def advice(value: float, otherwise: str) -> str:
        code = str(np.float32((1 - value) * identity if identity else value)).removesuffix(".0")
        return (
            f"If it is a placeholder for a comparison that failed, {otherwise}, or use "
            f"--missing-codes {code}. {_OR_NONE}"
        )

    if sample.any() and not _is_one_clone(sample) and (blank := _rows_of_zeros(rows, row_maxima)):
        return Placeholders(
            f"every distance of {_listed(names, blank)} is 0, although the other taxa differ; "
            "a row that was never filled in, or a sample with no data, distorts the whole tree: "
            f"take it out of the matrix. {_OR_NONE}"
        )
    below_highest = sample[(sample > 0) & (sample < largest)]
    if not len(below_highest):
        return Placeholders()
    usual = float(np.median(below_highest))
    flat, detours = _suspects(rows, row_maxima, sample, usual)
    if flat := {taxon: value for taxon, value in flat.items() if value != fill}:
        value = max(flat.values())
        return Placeholders(
            f"{_listed(names, sorted(flat))}: one number, {value:g}, runs all along the row, where "
            f"other distances are about {usual:.3g}. {advice(value, 'take such taxa out')}"
        )
    if given := [pair for pair in detours if pair.direct != fill]:
        return Placeholders(
            f"{_describe(given, names)}. If {names[given[0].through]!r} has too little data, take "
            f"it out of the matrix. Else the long distance is in doubt. "
            f"{advice(given[0].direct, 'correct it')}"
        )
    if largest != fill and is_out_of_scale(rows, largest, _TIMES_FOR_ANY_VALUE):
        return Placeholders(
            f"{names[row_maxima.argmax()]!r} has a distance of {largest:g}, over a million times "
            f"the typical one. {advice(largest, 'correct it')}"
        )
    if detours:
        return Placeholders(
            filled_in=f"{_describe(detours, names)}. That is the value of --missing: "
            "leave the option out, and such pairs are estimated from the tree"
        )
    return Placeholders()


def sample_matrix(rows: DistanceSource) -> Array:
    """The distances among a few evenly spaced taxa, less those that have unknown ones."""
    taxa = _spread(np.arange(rows.n), _SAMPLE_TAXA)
    sample = np.array([_row(rows, taxon)[taxa] for taxon in taxa.tolist()])
    while (unknown := np.isnan(sample + sample.T).sum(axis=0)).any():
        is_kept = np.arange(len(sample)) != unknown.argmax()
        sample = sample[np.ix_(is_kept, is_kept)]
    return sample


def _suspects(
    rows: DistanceSource, row_maxima: Array, sample: Array, usual: float
) -> tuple[dict[int, float], list[_Detour]]:
    """The taxa whose row is one huge number, with that number; and the pairs with a short cut.

    The longest pair comes first.
    """
    is_clocklike = _is_ultrametric(sample, row_maxima.max())
    least_for_a_row = usual * (_TIMES_UNDER_A_CLOCK if is_clocklike else _TIMES_FOR_A_ROW)
    least_for_a_pair = usual * _TIMES_TOO_LONG
    least_chosen = _LEAST_CHOSEN_SHARE if (sample % 1).any() else _LEAST_CHOSEN_COUNT
    flat: dict[int, float] = {}
    detours: dict[tuple[int, int], _Detour] = {}
    for one in _highest(row_maxima, _ROWS_TO_READ, least_for_a_pair):
        row = _row(rows, one)
        for other in _highest(row, _PARTNERS_TO_READ, least_for_a_pair):
            other_row = _row(rows, other)
            through = int(np.nanargmin(row + other_row))
            direct, length = float(row[other]), float(row[through] + other_row[through])
            is_chosen = direct >= least_chosen and _looks_chosen(direct)
            if direct > (_TIMES_TOO_LONG if is_chosen else _TIMES_IF_MEASURED) * max(length, usual):
                pair = min(one, other), max(one, other)
                detours[pair] = _Detour(*pair, through, direct, length)
            elif is_chosen and direct > least_for_a_row:
                for taxon, values in ((one, row), (other, other_row)):
                    if _is_one_number(values, direct):
                        flat[taxon] = direct
    return flat, sorted(detours.values(), key=lambda pair: (-pair.direct, pair.one, pair.other))


def _looks_chosen(value: float) -> bool:
    """Whether it is round, all nines, or an integer type's highest.

    An outgroup that differs at nearly every locus is equally far from all, but by no such number.
    """
    digits = np.format_float_scientific(np.float32(value)).partition("e")[0]
    is_highest = any(np.float32(2**bits - 1) == value for bits in (8, 15, 16, 31, 32, 63, 64))
    is_round = re.fullmatch(r"\d\.\d?" if value % 1 else r"\d\.", digits)
    return bool(is_highest or is_round or re.fullmatch(r"9\.9+", digits))


def _is_one_number(row: Array, value: float) -> bool:
    """Whether most of the row is this value, and the rest is the taxon's own few neighbours."""
    same = np.count_nonzero(row == value)
    return bool(2 * same >= len(row) and np.count_nonzero(row > value / _TIMES_TOO_LONG) == same)


def _is_ultrametric(sample: Array, highest: float) -> bool:
    """Whether the two longest sides of every triangle are equal, or too few taxa could show it."""
    is_ordinary = 2 * (sample == highest).sum(axis=1) < len(sample)
    d = sample[np.ix_(is_ordinary, is_ordinary)]
    if len(d) < 3:
        return True
    shortest_longer_side = np.maximum(d[:, None, :], d[None, :, :]).min(axis=2)
    return bool((d - shortest_longer_side).max() <= 0.01 * np.median(d))


def _is_one_clone(sample: Array) -> bool:
    """There, a few unread sites are enough to put a good sample at 0 from all the others."""
    differs = sample.any(axis=1)
    pairs = sample[np.ix_(differs, differs)][np.tri(differs.sum(), k=-1, dtype=bool)]
    return not pairs.all() and pairs.max() <= _MOST_STEPS_IN_A_CLONE * pairs[pairs > 0].min()


def _rows_of_zeros(rows: DistanceSource, row_maxima: Array) -> list[int]:
    candidates = _spread(np.flatnonzero(row_maxima == 0), _ROWS_TO_READ)
    return [taxon for taxon in candidates.tolist() if not _row(rows, taxon).any()]


def _describe(detours: list[_Detour], names: list[str]) -> str:
    worst, *others = detours
    more = "; ".join(f"{names[p.one]!r} and {names[p.other]!r}" for p in others[:_NAMES_TO_SHOW])
    return (
        f"{names[worst.one]!r} and {names[worst.other]!r} are {worst.direct:g} apart, but only "
        f"{worst.length:.3g} by way of {names[worst.through]!r}"
        + (f" (likewise {more})" if more else "")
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


def _row(rows: DistanceSource, taxon: int) -> Array:
    return rows_of(rows, [taxon])[0]


def _listed(names: list[str], taxa: list[int]) -> str:
    shown = ", ".join(repr(names[taxon]) for taxon in taxa[:_NAMES_TO_SHOW])
    return f"{shown} and others" if len(taxa) > _NAMES_TO_SHOW else shown
