"""The sorts of value that options take, and how each is checked."""

import math
import os
from collections.abc import Callable, Iterable, Set
from dataclasses import dataclass
from typing import Any, Literal

from ninja_py.sizes import parse_size


@dataclass(frozen=True)
class Values:
    """`convert` gives a value as a plan records it, or raises ValueError or TypeError."""

    # What the command line parses it as, and what stands for it in the help.
    typed_as: Any
    metavar: str | None
    # Ends the sentence "--option needs ...".
    wanted: str
    convert: Callable[[Any], Any]
    choices: tuple[str, ...] = ()


def _require(is_good: bool, value: Any) -> Any:
    if not is_good:
        raise ValueError
    return value


def one_of(names: Iterable[str], unlisted: tuple[str, ...] = ()) -> Values:
    choices = tuple(names)
    return Values(
        Literal[choices],
        "|".join(choices),
        f"one of {', '.join(choices)}",
        lambda value: _require(value in (*choices, *unlisted), value),
        choices,
    )


def whole_number(least: int, metavar: str = "N") -> Values:
    return Values(
        int,
        metavar,
        f"a whole number from {least} up",
        lambda value: _require(isinstance(value, int) and value >= least, value),
    )


def number(metavar: str, wanted: str, least: float, most: float = math.inf) -> Values:
    return Values(float, metavar, wanted, lambda value: _require(least <= value <= most, value))


def text(metavar: str) -> Values:
    return Values(str, metavar, "a name", lambda value: _require(isinstance(value, str), value))


def _items(value: Any) -> list[str]:
    """A list, given as one or as text with commas."""
    parts = value.split(",") if isinstance(value, str) else value
    return [str(part).strip() for part in parts]


def _count(value: Any) -> int:
    count = int(value) if isinstance(value, str) and value.isdecimal() else value
    return _require(isinstance(count, int) and count >= 1, count)


def _size(value: Any) -> int | str | None:
    if value == "auto":
        return None
    if isinstance(value, str):
        return _require(parse_size(value) >= 1, value)
    return _require(isinstance(value, int) and value >= 1, value)


def _site_counts(value: Any) -> list[int]:
    counts = [int(item) for item in _items([value] if isinstance(value, int) else value)]
    return _require(len(counts) in (1, 4) and min(counts) >= 0, counts)


def _three_columns(value: Any) -> list[str]:
    columns = _items(value)
    return _require(len(set(columns)) == len(columns) == 3 and all(columns), columns)


def _codes(value: Any) -> list[str]:
    codes = _items([value] if isinstance(value, int | float) else value)
    return [] if codes == ["none"] else _require(all(codes) and "none" not in codes, codes)


def _names(value: Any) -> list[str]:
    """A set has no order of its own, and a plan must record the same each time."""
    names = [name.decode() if isinstance(name, bytes) else str(name) for name in value]
    return _require(bool(names), sorted(names) if isinstance(value, Set) else names)


def _switch(value: Any) -> bool:
    # The text "false" is true to Python.
    return bool(_require(value in (True, False), value))


SWITCH = Values(bool, None, "True or False", _switch)
# Absolute, because a job may be resumed from another folder.
FILE = Values(str, "FILE", "a path", lambda value: os.path.abspath(value) if value != "" else None)
FILE_OR_NAMES = Values(
    str,
    "FILE",
    "a path, or a list of some names",
    lambda value: FILE.convert(value) if isinstance(value, str | os.PathLike) else _names(value),
)
# Only the taxa can tell whether a comma is part of a name, so text stays as it was typed.
ROOT = Values(
    str,
    "none|midpoint|A,B,...",
    "none, midpoint, or some names",
    lambda value: value if isinstance(value, str) else _names(value),
)
SHARE = number("SHARE", "a share from 0 to 1, such as 0.9", 0, 1)
SIZE = Values(str, "SIZE", "a size above 0, such as 4G, or auto", _size)
COUNT_OR_ALL = Values(
    str,
    "K|all",
    "a whole number from 1 up, or all",
    lambda value: value if value == "all" else _count(value),
)
COUNT_OR_AUTO = Values(
    str,
    "N",
    "a whole number from 1 up, or auto",
    lambda value: None if value == "auto" else _count(value),
)
SITE_COUNTS = Values(str, "N|A,C,G,T", "one count, or four with commas between", _site_counts)
THREE_COLUMNS = Values(
    str, "A,B,VALUE", "three different headings or numbers, with commas between", _three_columns
)
HEADINGS = Values(str, "A,B,...", "headings with commas between", _items)
CODES = Values(str, "CODES|none", "values with commas between, or none", _codes)
