"""The ways to keep the rows of the clusters that joins have made."""

from ninja_py.registry.entries import Reference

LAYOUTS: dict[str, Reference] = {
    "rows": "nj.rows.catching_up:CatchingUp",
}
