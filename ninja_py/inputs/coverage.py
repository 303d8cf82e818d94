"""Fragments and failed samples. A taxon's coverage is the share of sites at which it has data."""

import math
from collections.abc import Sequence

import numpy as np

from ninja_py.arrays import Array
from ninja_py.errors import InputError
from ninja_py.formats.settings import ReadSettings
from ninja_py.monitor import Monitor
from ninja_py.trees.taxa import some_of, some_of_reported

# Relative to a well-covered taxon, since the rows of a large alignment are mostly gaps.
_FRAGMENT_BELOW = 0.6
# Calls are seldom missing, unlike the letters of an alignment; and a few can mislead a cutoff.
POORLY_TYPED_BELOW = 0.9
_WELL_COVERED_PERCENTILE = 90


def some_names(names: Sequence[str], taxa: Array) -> str:
    """Such as "'a', 'b' and 7 more"."""
    return some_of([names[i] for i in taxa])


def groups_apart(names: Sequence[str], is_apart: Array) -> str:
    """Such as "one group ('a', 'b') and the other taxa ('c' and 7 more)"."""
    one, others = (some_names(names, np.flatnonzero(mask)) for mask in (is_apart, ~is_apart))
    return f"some taxa ({one}) and the others ({others})"


def say_left_out(names: list[str], what_they_have: str, monitor: Monitor) -> None:
    monitor.counts["taxa_left_out"] += len(names)
    monitor.left_out.update(dict.fromkeys(names, what_they_have))
    monitor.warn(
        f"Left out {len(names):,} {'taxa' if len(names) > 1 else 'taxon'} with {what_they_have}: "
        + some_of_reported(names)
    )


def usual_coverage(coverage: Array) -> float:
    """That of a well-covered taxon."""
    usual = np.percentile(coverage, _WELL_COVERED_PERCENTILE, method="higher")
    return float(usual or coverage.max())


def fragment_threshold(coverage: Array, poor_below: float = _FRAGMENT_BELOW) -> float:
    """The --min-coverage that leaves out just the fragments, to two figures."""
    if not (threshold := poor_below * usual_coverage(coverage)):
        return 0.0
    return round(threshold, 1 - math.floor(math.log10(threshold)))


def covered_enough(
    source: str, names: Sequence[str], coverage: Array, least: float | None, monitor: Monitor
) -> Array:
    """Which taxa --min-coverage keeps, as a mask. The others are listed in a warning."""
    is_kept = coverage >= (least or 0)
    if not is_kept.any():
        best = int(coverage.argmax())
        raise InputError(
            f"{source}: --min-coverage {least:g} leaves nothing, as the best covered, "
            f"{names[best]!r}, has data at {coverage[best]:.1%} of the sites; lower it"
        )
    if left_out := [names[i] for i in np.flatnonzero(~is_kept).tolist()]:
        monitor.left_out.update(dict.fromkeys(left_out, "under --min-coverage"))
        monitor.warn(
            f"--min-coverage {least:g} left out {len(left_out):,} of {len(names):,} taxa: "
            + some_of_reported(left_out)
        )
    return is_kept


def warn_of_poor_coverage(
    names: Sequence[str],
    coverage: Array,
    settings: ReadSettings,
    counts_differences: bool,
    datum: str = "call",
    poor_below: float = _FRAGMENT_BELOW,
) -> None:
    """Name the taxa with no data, and those that a count of differences would mislead about.

    Trees and clusters set those apart, unless they are told not to.
    """
    if settings.places_fragments and not settings.writes_distances:
        return
    threshold, monitor = fragment_threshold(coverage, poor_below), settings.monitor
    if len(blank := np.flatnonzero(coverage == 0)) and settings.places_fragments:
        monitor.warn(f"No usable {datum} in {some_names(names, blank)}, whose pairs are missing")
    elif len(blank) and threshold:
        monitor.warn(
            f"No usable {datum} in {some_names(names, blank)}: where such a taxon lands in a "
            f"tree means nothing. Leave it out with --min-coverage {threshold:g}"
        )
    fragments = np.flatnonzero((coverage > 0) & (coverage < threshold))
    if counts_differences and len(fragments):
        worst_first = fragments[np.argsort(coverage[fragments], kind="stable")]
        monitor.warn(
            f"Data at under {100 * threshold:g}% of the sites in {some_names(names, worst_first)}: "
            "the model count finds no difference where data are missing, so such taxa look closer "
            f"to others than they are. Leave them out with --min-coverage {threshold:g}, or use "
            "a model that divides by the sites compared"
        )
