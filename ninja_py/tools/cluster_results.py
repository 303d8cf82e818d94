"""The clusters that were found, as tables and as news."""

from collections.abc import Iterator
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import numpy as np

from ninja_py.arrays import Array
from ninja_py.errors import InputError
from ninja_py.formats.cluster_table import RETIRED, first_unused, format_cutoff, heading_of
from ninja_py.formats.sheets import format_rows
from ninja_py.formats.trees.newick import format_lengths
from ninja_py.jobs.outputs.writing import opened_output, write_text
from ninja_py.methods.cluster_names import ClusterNames
from ninja_py.monitor import Monitor
from ninja_py.pipeline.dist import warn_of_formulas

_MOST_CHANGES_TOLD = 10


@dataclass(frozen=True)
class Level:
    """The clusters at one cutoff."""

    cutoff: float
    # Each taxon's cluster, numbered from 0 in the order of their first members.
    clusters: Array
    naming: ClusterNames
    # The poorly typed taxa that took no cluster.
    is_alone: Array
    diameters: Array | None
    # Each taxon's cluster in the previous table, if that had this cutoff.
    earlier: list[str] | None

    @property
    def labels(self) -> list[str]:
        return [self.naming.names[cluster] for cluster in self.clusters.tolist()]

    @property
    def retired(self) -> str:
        """The highest number that was ever used, if the table would not show it otherwise."""
        is_shown = first_unused(self.naming.names, len(self.clusters)) >= self.naming.unused
        return "" if is_shown else str(self.naming.unused - 1)


@dataclass(frozen=True)
class Clustering:
    names: list[str]
    levels: list[Level]

    def rows(self) -> Iterator[list[str]]:
        """A header, and a row for each taxon."""
        yield ["name", *(heading_of(level.cutoff) for level in self.levels)]
        yield from map(list, zip(self.names, *(level.labels for level in self.levels), strict=True))
        if any(retired := [level.retired for level in self.levels]):
            yield [RETIRED, *retired]

    def summary(self) -> Iterator[list[Any]]:
        """A header, and a row for each cluster, the largest of each cutoff first."""
        has_history = any(level.earlier for level in self.levels)
        yield ["cutoff", "cluster", "size", "diameter", *["added", "previous"] * has_history]
        for level in self.levels:
            assert level.diameters is not None
            cutoff, naming = format_cutoff(level.cutoff), level.naming
            sizes, diameters = np.bincount(level.clusters), format_lengths(level.diameters)
            is_new = [not label for label in level.earlier or [""] * len(self.names)]
            added = np.bincount(level.clusters[is_new], minlength=len(sizes)).tolist()
            for k in np.argsort(-sizes, kind="stable").tolist():
                history = [added[k], "+".join(naming.parts[k])] * has_history
                yield [cutoff, naming.names[k], sizes.item(k), diameters[k], *history]

    def write(
        self, output: Path | None, summary: Path | None, monitor: Monitor, bare_names: bool = False
    ) -> None:
        """Unless `bare_names` are asked for, no spreadsheet will run a name as a formula."""
        if not bare_names:
            warn_of_formulas(self.names, monitor)
        is_table = len(self.levels) > 1
        text = format_rows(self.rows(), output) if is_table else self._as_lines(bare_names)
        with opened_output(output) as file:
            file.write(text.encode())
            if summary:
                # Both may go to one stream.
                file.flush()
                write_text(format_rows(self.summary(), summary), summary)

    def tell(self, monitor: Monitor) -> None:
        """Say how many there are and what has changed, and keep all of that for the report."""
        reported = monitor.findings["clusters"] = {}
        for level in self.levels:
            cutoff, naming = format_cutoff(level.cutoff), level.naming
            count, merges, splits = len(naming.names), naming.merges(), naming.splits()
            reported[cutoff] = {"count": count, "merges": merges, "splits": splits}
            new = f", {naming.parts.count([]):,} of them new" if level.earlier else ""
            monitor.note(f"At {cutoff}, {len(self.names):,} taxa fall into {count:,} clusters{new}")
            changes = [f"Merged:  {_some(old)} into {name}" for name, old in merges.items()]
            changes += [f"Split:   {old} into {_some(names)}" for old, names in splits.items()]
            for change in changes[:_MOST_CHANGES_TOLD]:
                monitor.note(f"  {change}")
            if more := changes[_MOST_CHANGES_TOLD:]:
                monitor.note(f"  and {len(more):,} more changes, which --summary and --report list")

    def _as_lines(self, bare_names: bool) -> str:
        """NINJA's format: a cluster and a name on each line, with the members together."""
        if awkward := next((name for name in self.names if "\t" in name), None):
            raise InputError(
                f"the name {awkward!r} holds a tab, which this table cannot carry; rename it"
            )
        (level,) = self.levels
        labels, order = level.labels, np.argsort(level.clusters, kind="stable").tolist()
        rows = [(labels[i], self.names[i]) for i in order]
        rows += [(level.retired, RETIRED)] * bool(level.retired)
        if bare_names:
            return "".join(f"{label}\t{name}\n" for label, name in rows)
        return format_rows(rows, None)


def _some(names: list[str]) -> str:
    more = len(names) - _MOST_CHANGES_TOLD
    return ", ".join(names[:_MOST_CHANGES_TOLD]) + f" and {more:,} more" * (more > 0)
