"""Each taxon's nearest neighbours. Only its own row of distances is made."""

import os
import sys
from collections.abc import Generator
from contextlib import closing
from dataclasses import dataclass, replace

import numpy as np

from ninja_py.arrays import Array
from ninja_py.compiled.threads import Span, ordered_map, spans
from ninja_py.errors import InputError, OptionError
from ninja_py.formats.name_index import NameIndex
from ninja_py.formats.name_lists import Listed, NameList
from ninja_py.formats.sheets import format_rows
from ninja_py.formats.text.stream import STDIN
from ninja_py.formats.trees.newick import format_lengths
from ninja_py.inputs.base import Leaves
from ninja_py.inputs.coverage import POORLY_TYPED_BELOW
from ninja_py.inputs.opening import read_input
from ninja_py.jobs.lifecycle import restartable, workspace_for
from ninja_py.jobs.machine.budget import budget_for
from ninja_py.jobs.outputs.writing import opened_output
from ninja_py.jobs.request import Request
from ninja_py.matrices.source import rows_of, rows_per_block
from ninja_py.methods.single_linkage import as_distance
from ninja_py.monitor import Monitor
from ninja_py.pipeline.dist import warn_of_formulas
from ninja_py.pipeline.planning import begin, load_leaves, plan_job
from ninja_py.tools.thresholds import check_units
from ninja_py.trees.taxa import some_of, some_of_reported

HEADINGS = ["name", "neighbour", "distance"]
_USUAL_COUNT = 10
# A taxon, its neighbours and their distances.
Neighbours = tuple[int, Array, Array]


@dataclass(frozen=True)
class Query:
    # Names with commas between, or a file that lists them. None is every taxon.
    of: Listed | None = None
    count: int | None = None
    within: float | None = None

    def __post_init__(self) -> None:
        if self.count is not None and not (
            isinstance(self.count, int | np.integer) and self.count >= 1
        ):
            raise OptionError("--count needs a whole number from 1 up")
        if self.within is not None and not self.within >= 0:
            raise OptionError("--within needs a distance, 0 or more")

    @property
    def files(self) -> tuple[str, ...]:
        """What may be read; but a taxon's name comes before a file's."""
        if isinstance(self.of, str | os.PathLike) and (self.of == STDIN or os.path.exists(self.of)):
            return (os.fspath(self.of),)
        return ()


@restartable
def run_nearest(
    request: Request, monitor: Monitor, query: Query, rows: list[list[str]] | None = None
) -> None:
    """Write the table, or if `rows` are given, add its own to those."""
    options, budget = request.options, budget_for(request.options, monitor)
    with workspace_for(request, monitor) as workspace:
        source = read_input(request, budget, workspace)
        check_units("--within", query.within or 0, source, options)
        monitor.note(f"Input:   {source.size.summary}")
        asked = _asked(query, source.name, source.names, monitor) if source.names else None

        never_stored = replace(request, options=replace(options, leaf_rows="computed"))
        plan = plan_job(never_stored, source, budget, workspace)
        begin(request, plan, workspace)

        leaves, plan = load_leaves(source, request, plan, workspace)
        names = leaves.names
        asked = _asked(query, source.name, names, monitor) if asked is None else asked
        is_poor = source.is_poorly_typed & (options.fragments == "place")
        _warn_of_the_poor(names, is_poor, asked, monitor)
        with closing(_neighbours(leaves, asked, ~is_poor, query, plan.threads, monitor)) as found:
            parts = (_as_rows(names, *each) for each in found)
            if rows is not None:
                rows += (row for part in parts for row in part)
                return
            warn_of_formulas(names, monitor)
            with opened_output(request.output) as file:
                file.write(format_rows([HEADINGS], request.output).encode())
                for part in parts:
                    file.write(format_rows(part, request.output).encode())


def _asked(query: Query, source: str, names: list[str], monitor: Monitor) -> Array:
    if query.of is None:
        return np.arange(len(names))
    taxa, listed = NameIndex([*names, *monitor.left_out]), query.of
    if isinstance(listed, str) and (taxa.is_exact(listed) or not query.files):
        places = taxa.find_all(listed, source, "--of a file that lists them, or")
    else:
        places = NameList.of(listed, "of", monitor).find_all(taxa, source)
    asked = [place for place in places if place < len(names)]
    if not asked:
        gone = some_of([taxa.names[place] for place in places])
        raise InputError(f"{source}: --min-coverage left out {gone}; lower it")
    return np.array(asked)


def _warn_of_the_poor(names: list[str], is_poor: Array, asked: Array, monitor: Monitor) -> None:
    under = f"under {POORLY_TYPED_BELOW:.0%} of the usual coverage"
    poor = monitor.findings["taxa_poorly_typed"] = [names[i] for i in np.flatnonzero(is_poor)]
    if poor:
        monitor.note(
            f"Taxa {under} are nobody's neighbours, unless you give --fragments join: "
            + some_of_reported(poor)
        )
    if doubtful := [names[i] for i in asked[is_poor[asked]]]:
        monitor.warn(
            f"Taxa {under} are compared only where they have data, so their neighbours may be "
            f"further than they seem: {some_of_reported(doubtful)}"
        )


def _neighbours(
    leaves: Leaves, asked: Array, is_listed: Array, query: Query, threads: int, monitor: Monitor
) -> Generator[Neighbours, None, None]:
    """A pair that has no distance of its own, but only the model's cap, is not among them."""
    rows, n = leaves.rows, leaves.rows.n
    count = query.count or (_USUAL_COUNT if query.within is None else n)
    most = as_distance(np.inf if query.within is None else query.within)
    most = min(most, np.nextafter(np.float32(leaves.capped.cap), np.float32(0)))
    lists_pairs = query.of is None and query.count is None and query.within is not None

    def nearest_in(taxon: int, row: Array) -> Neighbours:
        is_near = (row <= most) & is_listed[: len(row)]
        # A pair is listed once, under the later of the two.
        is_near[taxon : None if lists_pairs and is_listed[taxon] else taxon + 1] = False
        near = np.flatnonzero(is_near)
        if len(near) > count:
            near = near[row[near] <= np.partition(row[near], count - 1)[count - 1]]
        near = near[np.argsort(row[near], kind="stable")[:count]]
        return taxon, near, row[near]

    def of_some(span: Span) -> list[Neighbours]:
        taxa = asked[slice(*span)]
        width = int(taxa[-1]) + 1 if lists_pairs and is_listed[taxa].all() else n
        return list(map(nearest_in, taxa.tolist(), rows_of(rows, taxa, width)))

    # Rows from data that are not held come from one call at a time.
    threads = 1 if rows.rows_at_once == sys.maxsize else threads
    lonely, done = 0, 0
    with (
        monitor.phase("neighbours", len(asked)),
        closing(ordered_map(of_some, spans(0, len(asked), rows_per_block(n)), threads)) as blocks,
    ):
        for block in blocks:
            yield from block
            monitor.counts["pairs_listed"] += sum(len(near) for _, near, _ in block)
            lonely, done = lonely + sum(not len(near) for _, near, _ in block), done + len(block)
            monitor.advance(done)
    without = f"; {lonely:,} of the {done:,} taxa have none" * bool(lonely and not lists_pairs)
    monitor.note(f"Neighbours listed: {monitor.counts['pairs_listed']:,}{without}")


def _as_rows(names: list[str], taxon: int, near: Array, distances: Array) -> list[list[str]]:
    texts = format_lengths(distances) if len(near) else []
    return [[names[taxon], names[k], text] for k, text in zip(near.tolist(), texts, strict=True)]
