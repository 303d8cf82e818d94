"""Giving the values of a column their colours. Needs matplotlib."""

import re
from collections import Counter
from dataclasses import dataclass

import numpy as np
from matplotlib.cm import ScalarMappable
from matplotlib.colors import Normalize, to_rgba_array

from ninja_py.arrays import Array

# The plainest first. None is grey, or too pale for a name on white.
_PALETTE = (
    "#1f77b4", "#ff7f0e", "#2ca02c", "#d62728", "#9467bd", "#8c564b", "#e377c2", "#bcbd22",
    "#17becf", "#000080", "#f0c000", "#006050", "#ff00c0", "#80b0ff", "#800020", "#60e060",
    "#ff9888", "#6000d0", "#606000", "#c8a070",
)  # fmt: skip
_UNKNOWN_COLOUR, _OTHER_COLOUR = "#eeeeee", "#b8b8b8"
UNKNOWN, OTHER = 0, 1
_FEWEST_NUMBERS_OF_A_SCALE, _STEPS_OF_A_SCALE = 10, 32
_NO_NUMBER = ("", "NA", "N/A", "nan", "-", "?")
_YEARS = range(1800, 2101)
_OF_GROUPS = re.compile(r"(?i)cluster|type|lineage|clade|group|^column \d")
_OF_QUANTITIES = re.compile(
    r"(?i)(?<![a-z])(year|age|month|week|day|date|time|count|total|size|length|depth|coverage|"
    r"distance|diameter|height|weight|yield|score|ct|mic|snp|read|percent)s?(?![a-z])"
)


@dataclass(frozen=True)
class Colouring:
    """Tip i has the colour `colours[groups[i]]`. The first groups are `UNKNOWN` and `OTHER`."""

    heading: str
    groups: Array
    colours: Array
    # For categories, each group that has tips, and what the key calls it. For numbers, a scale.
    key: dict[int, str]
    scale: ScalarMappable | None = None


def colourings(columns: list[tuple[str, list[str]]]) -> list[Colouring]:
    """Each goes on in the palette where the last stopped, so that few colours mean two things."""
    found, used = [], 0
    for heading, values in columns:
        numbers = _as_quantities(heading, values)
        found.append(
            _of_categories(heading, values, used)
            if numbers is None
            else _of_numbers(heading, numbers)
        )
        used += sum(group > OTHER for group in found[-1].key)
    return found


def _as_quantities(heading: str, values: list[str]) -> Array | None:
    """Whole numbers are mostly labels, of which a scale would make 41 look like 42."""
    try:
        numbers = np.array(
            [np.nan if value in _NO_NUMBER else float(value.replace(",", ".")) for value in values]
        )
    except ValueError:
        return None
    distinct = np.unique(numbers[~np.isnan(numbers)])
    if len(distinct) < _FEWEST_NUMBERS_OF_A_SCALE or np.isinf(distinct).any():
        return None
    if _OF_QUANTITIES.search(heading):
        return numbers
    are_years = int(distinct[0]) in _YEARS and int(distinct[-1]) in _YEARS
    is_quantity = (are_years or (distinct % 1).any()) and not _OF_GROUPS.search(heading)
    return numbers if is_quantity else None


def _of_numbers(heading: str, numbers: Array) -> Colouring:
    scale = ScalarMappable(Normalize(np.nanmin(numbers), np.nanmax(numbers)), "viridis")
    steps = np.round((_STEPS_OF_A_SCALE - 1) * np.asarray(scale.norm(numbers)))
    greys = to_rgba_array([_UNKNOWN_COLOUR, _OTHER_COLOUR])
    colours = np.vstack([greys, scale.cmap(np.linspace(0, 1, _STEPS_OF_A_SCALE))])
    return Colouring(heading, np.nan_to_num(OTHER + 1 + steps).astype(np.int64), colours, {}, scale)


def _of_categories(heading: str, values: list[str], used: int) -> Colouring:
    counts = Counter(filter(None, values))
    commonest = [value for value, _ in counts.most_common(len(_PALETTE))]
    group_of = {value: group for group, value in enumerate(commonest, OTHER + 1)}
    groups = np.array([group_of.get(value, OTHER) if value else UNKNOWN for value in values])
    texts = {group_of[value]: value for value in sorted(commonest, key=_in_natural_order)}
    texts |= {OTHER: f"{len(counts) - len(commonest):,} others", UNKNOWN: "unknown"}
    sizes = np.bincount(groups, minlength=OTHER + 1)
    key = {
        group: f"{shortened(text)} ({sizes[group]:,})"
        for group, text in texts.items()
        if sizes[group]
    }
    colours = [_UNKNOWN_COLOUR, _OTHER_COLOUR, *np.roll(_PALETTE, -used).tolist()]
    return Colouring(heading, groups, to_rgba_array(colours), key)


def _in_natural_order(value: str) -> str:
    return re.sub(r"\d+", lambda digits: digits[0].zfill(20), value.casefold())


def shortened(text: str, longest: int = 60) -> str:
    text = "".join(sign if sign.isprintable() else " " for sign in text)
    return text if len(text) <= longest else text[: longest - 1] + "…"
