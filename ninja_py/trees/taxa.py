"""Naming taxa in a message, which has room for only a few."""

from collections.abc import Sequence

_MOST_NAMED = 5


def some_of(names: Sequence[str], most: int = _MOST_NAMED) -> str:
    """Such as "'a', 'b' and 7 more"."""
    named, more = ", ".join(map(repr, names[:most])), len(names) - most
    return f"{named} and {more:,} more" if more > 0 else named


def some_of_reported(names: Sequence[str]) -> str:
    """For a list that the job's report has in full."""
    return some_of(names) + ", whom --report lists" * (len(names) > _MOST_NAMED)


def difference_in_taxa(first: str, its_names: list[str], second: str, names: list[str]) -> str:
    """Which names only the `first` has, and which only the `second`; empty if there are none."""
    differences = []
    for holder, own, theirs in ((first, its_names, set(names)), (second, names, set(its_names))):
        if alone := [name for name in own if name not in theirs]:
            differences.append(f"only {holder} has {some_of(alone, 2 * _MOST_NAMED)}")
    return "; ".join(differences)
