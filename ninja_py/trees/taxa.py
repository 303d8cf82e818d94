"""Saying how two lists of taxa differ."""

_NAMES_TO_SHOW = 10


def difference_in_taxa(first: str, its_names: list[str], second: str, names: list[str]) -> str:
    """Which names only the `first` has, and which only the `second`; empty if there are none."""
    differences = []
    for holder, own, theirs in ((first, its_names, set(names)), (second, names, set(its_names))):
        if alone := [name for name in own if name not in theirs]:
            shown = ", ".join(map(repr, alone[:_NAMES_TO_SHOW]))
            more = f" and {len(alone) - _NAMES_TO_SHOW:,} more" * (len(alone) > _NAMES_TO_SHOW)
            differences.append(f"only {holder} has {shown}{more}")
    return "; ".join(differences)
