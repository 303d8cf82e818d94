"""From an input to single-linkage clusters."""

import numpy as np

from ninja_py.arrays import Array, by_first_appearance
from ninja_py.compiled.threads import ordered_map, spans
from ninja_py.errors import InputError, OptionError
from ninja_py.formats.names import looks_like_formula
from ninja_py.inputs.base import Input, Leaves
from ninja_py.inputs.coverage import POORLY_TYPED_BELOW, usual_coverage
from ninja_py.inputs.opening import read_input
from ninja_py.jobs.lifecycle import workspace_for
from ninja_py.jobs.machine.budget import budget_for
from ninja_py.jobs.outputs.writing import write_text
from ninja_py.jobs.request import Request
from ninja_py.matrices.capped import CappedPairs
from ninja_py.matrices.source import rows_of, rows_per_block
from ninja_py.methods.single_linkage import cluster_of_neighbours, single_linkage
from ninja_py.monitor import Monitor
from ninja_py.pipeline.dist import warn_of_formulas
from ninja_py.pipeline.planning import begin, load_leaves, plan_job

_ALONE = -1


def run_cluster(
    request: Request, cutoff: float, monitor: Monitor, bare_names: bool = False
) -> Array:
    """Write each taxon's cluster, and return them. They are numbered from 0 by first member.

    Unless `bare_names` are asked for, no spreadsheet will run a name as a formula.
    """
    if not cutoff >= 0:
        raise OptionError("the cutoff needs to be a distance, 0 or more")
    budget = budget_for(request.options, monitor)
    with workspace_for(request, monitor) as workspace:
        source = read_input(request, budget, workspace)
        is_poor = _is_poorly_typed(source) & (request.options.fragments == "place")
        source.collapse()

        plan = plan_job(request, source, budget, workspace)
        begin(request, plan, workspace)

        leaves, plan = load_leaves(source, request, plan, workspace)
        links = np.ones(leaves.rows.n, bool)
        links[source.for_each_taxon(np.arange(leaves.rows.n))[is_poor]] = False
        firsts = source.for_each_taxon(_linked(leaves, links, cutoff, plan.threads, monitor))
        names, alone = source.names or leaves.names, np.flatnonzero(firsts == _ALONE)
        firsts[alone] = _ALONE - alone
        clusters = by_first_appearance(firsts)[1]
        _say_how_the_poor_fared(int(is_poor.sum()), [names[i] for i in alone], monitor)

        if not bare_names:
            warn_of_formulas(names, monitor)
            names = list(map(_as_cell, names))
        write_text(format_clusters(names, clusters), request.output)
    return clusters


def _is_poorly_typed(source: Input) -> Array:
    """Where it has no data a sample differs from nobody, so it could link any two clusters."""
    coverage = source.coverage_of_leaves
    is_poor: Array = coverage < POORLY_TYPED_BELOW * usual_coverage(coverage) * (1 - 1e-9)
    return is_poor


def _linked(leaves: Leaves, links: Array, cutoff: float, threads: int, monitor: Monitor) -> Array:
    """For each leaf a number that only its cluster has, or `_ALONE` if it neither `links` nor
    takes its neighbours' cluster. The rows go in their cheapest order."""
    base, row_of = leaves.rows.base, leaves.rows.row_of
    links = links[np.argsort(row_of)]
    capped, poor = CappedPairs(links, leaves.capped.cap), np.flatnonzero(~links)

    def follow(first: int, rows: Array) -> None:
        capped.count(first, rows)
        monitor.advance((first + len(rows)) ** 2)

    def assign(span: tuple[int, int]) -> list[int | None]:
        rows = rows_of(base, poor[slice(*span)])
        return [cluster_of_neighbours(row, cutoff, links, firsts) for row in rows]

    with monitor.phase("clustering", base.n**2):
        firsts, taken = single_linkage(base, cutoff, threads, follow, links), []
        for some in ordered_map(assign, spans(0, len(poor), rows_per_block(base.n)), threads):
            monitor.stop_if_requested()
            taken += [_ALONE if cluster is None else cluster for cluster in some]
    firsts[poor] = taken
    leaves.capped.take(capped.counts[row_of], base.n)
    return firsts[row_of]


def _say_how_the_poor_fared(poor: int, alone: list[str], monitor: Monitor) -> None:
    under = f"under {POORLY_TYPED_BELOW:.0%} of the usual coverage"
    if poor > len(alone):
        monitor.note(f"Taxa {under} that took their neighbours' cluster: {poor - len(alone):,}")
    if alone:
        monitor.warn(
            f"Taxa {under} link nothing. These stand alone, as their well-typed neighbours are in "
            f"several clusters or none: {', '.join(map(repr, alone))}"
        )


def _as_cell(name: str) -> str:
    if looks_like_formula(name):
        return "'" + name
    # A spreadsheet would take off a name's own quotes, and run what is in them.
    return '"' + name.replace('"', '""') + '"' if name.startswith('"') else name


def format_clusters(names: list[str], clusters: Array) -> str:
    if awkward := next((name for name in names if "\t" in name), None):
        raise InputError(
            f"the name {awkward!r} holds a tab, which this table cannot carry; rename it"
        )
    return "".join(
        f"{clusters[i]}\t{names[i]}\n" for i in np.argsort(clusters, kind="stable").tolist()
    )
