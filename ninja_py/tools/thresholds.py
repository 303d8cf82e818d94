"""Distances that a user types: the cutoffs of `cluster`, and the reach of `nearest`."""

import math
import re
from collections.abc import Iterable

from ninja_py.errors import InputError, OptionError
from ninja_py.inputs.base import Input
from ninja_py.options import Options

_MODELS_OF_DIFFERENCES = ("count", "scaled")


def parse_cutoffs(given: str | float | Iterable[float]) -> list[float]:
    """A number, several, or text with commas between them."""
    if isinstance(given, str) and re.search(r",0\d", given):
        raise OptionError(f"--cutoff {given}: a comma parts cutoffs; write decimals with a point")
    items = given.split(",") if isinstance(given, str) else given
    try:
        cutoffs = [float(item) for item in (items if isinstance(items, Iterable) else [items])]
    except (TypeError, ValueError):
        cutoffs = [math.nan]
    if not cutoffs or not all(cutoff >= 0 for cutoff in cutoffs):
        raise OptionError("--cutoff needs a distance, 0 or more, or several with commas between")
    return list(dict.fromkeys(cutoff + 0.0 for cutoff in cutoffs))


def check_units(flag: str, threshold: float, source: Input, options: Options) -> None:
    """A whole number is surely meant as differences, and as a share it would take in everybody."""
    model = source.model_name
    if threshold >= 1 and not options.model and model not in (None, *_MODELS_OF_DIFFERENCES):
        raise InputError(
            f"{source.name}: the default model, {model}, gives differences per site, so {flag} "
            f"{threshold:g} would take in nearly every pair. If you mean a number of differences, "
            f"such as SNPs, add --model count; if not, add --model {model}"
        )
