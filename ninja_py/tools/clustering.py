"""From an input to single-linkage clusters."""

from collections.abc import Sequence
from dataclasses import dataclass
from pathlib import Path

import numpy as np

from ninja_py.arrays import Array, by_first_appearance
from ninja_py.compiled.threads import Span, ordered_map, spans
from ninja_py.formats.cluster_table import EarlierClusters, PreviousTable, format_cutoff, heading_of
from ninja_py.formats.name_index import NameIndex
from ninja_py.formats.sheets import Rows, read_rows
from ninja_py.inputs.base import Leaves
from ninja_py.inputs.coverage import POORLY_TYPED_BELOW
from ninja_py.inputs.opening import read_input
from ninja_py.jobs.lifecycle import restartable, workspace_for
from ninja_py.jobs.machine.budget import budget_for
from ninja_py.jobs.request import Request
from ninja_py.matrices.capped import CappedPairs
from ninja_py.matrices.source import rows_of, rows_per_block
from ninja_py.methods.cluster_names import named_after
from ninja_py.methods.single_linkage import cluster_of_neighbours, farthest_fellows, single_linkages
from ninja_py.monitor import Monitor
from ninja_py.pipeline.method_needs import MethodNeeds
from ninja_py.pipeline.planning import begin, load_leaves, plan_job
from ninja_py.tools.cluster_results import Clustering, Level
from ninja_py.tools.thresholds import check_units
from ninja_py.trees.taxa import some_of_reported

_ALONE = -1
# Its arrays, its clusters' names, and its cells in the tables.
_BYTES_PER_TAXON_AND_CUTOFF = 700


@dataclass(frozen=True)
class Wanted:
    cutoffs: Sequence[float]
    # A table's path, or its rows.
    previous: str | Rows | None = None
    # They take a second pass.
    diameters: bool = False
    summary: Path | None = None
    # False for a result that is only returned.
    is_written: bool = True


@restartable
def run_cluster(request: Request, monitor: Monitor, wanted: Wanted) -> Clustering:
    options, cutoffs = request.options, wanted.cutoffs
    budget, is_classic = budget_for(options, monitor), request.command.startswith("classic")
    beside = [wanted.summary] if wanted.summary else []
    with workspace_for(request, monitor, also_written=beside) as workspace:
        source = read_input(request, budget, workspace)
        if not is_classic:
            check_units("--cutoff", max(cutoffs), source, options)
            monitor.note(f"Input:   {source.size.summary}")
        earlier = _earlier(wanted, source.names, monitor) if source.names else None
        of_taxa = _BYTES_PER_TAXON_AND_CUTOFF * (len(cutoffs) - 1) * source.size.taxa
        source.collapse()
        is_poor = source.is_poorly_typed & (options.fragments == "place")

        needs = MethodNeeds(bytes_per_taxon=of_taxa // source.size.taxa)
        plan = plan_job(request, source, budget, workspace, needs)
        begin(request, plan, workspace)

        leaves, plan = load_leaves(source, request, plan, workspace)
        names = source.names or leaves.names
        earlier = earlier or _earlier(wanted, names, monitor)
        of_leaves = _linked(leaves, ~is_poor, cutoffs, plan.threads, monitor)
        farthest = _farthest(leaves, of_leaves, plan.threads, monitor) if wanted.diameters else None
        levels = []
        for k, cutoff in enumerate(cutoffs):
            reaches = None if farthest is None else source.for_each_taxon(farthest[k])
            levels.append(_level(cutoff, source.for_each_taxon(of_leaves[k]), reaches, earlier[k]))
        found = Clustering(names, levels)
        _say_how_the_poor_fared(int(source.for_each_taxon(is_poor).sum()), found, monitor)
        found.tell(monitor)

        if wanted.is_written:
            found.write(request.output, wanted.summary, monitor, bare_names=is_classic)
    return found


def _earlier(wanted: Wanted, names: list[str], monitor: Monitor) -> list[EarlierClusters | None]:
    if (previous := wanted.previous) is None:
        return [None] * len(wanted.cutoffs)
    taxa = NameIndex(names)
    if isinstance(previous, str):
        table = PreviousTable(previous, read_rows(previous, taxa, monitor), taxa)
    else:
        table = PreviousTable("previous", previous, taxa)
    earlier = table.at(wanted.cutoffs)
    if absent := table.absent():
        monitor.findings["taxa_only_in_previous"] = absent
        monitor.note(f"Samples of {table.source} that the input lacks: {some_of_reported(absent)}")
    for cutoff, clusters in zip(wanted.cutoffs, earlier, strict=True):
        if clusters is None:
            monitor.note(f"{table.source} has no {heading_of(cutoff)}, so those are numbered anew")
    return earlier


def _linked(
    leaves: Leaves, links: Array, cutoffs: Sequence[float], threads: int, monitor: Monitor
) -> Array:
    """For each cutoff and leaf a number that only its cluster has, or `_ALONE` if it neither
    `links` nor takes its neighbours' cluster. The rows go in their cheapest order."""
    base, row_of = leaves.rows.base, leaves.rows.row_of
    links = links[np.argsort(row_of)]
    capped, poor = CappedPairs(links, leaves.capped.cap), np.flatnonzero(~links)

    def follow(first: int, rows: Array) -> None:
        capped.count(first, rows)
        monitor.advance((first + len(rows)) ** 2)

    def assign(span: Span) -> None:
        taxa = poor[slice(*span)]
        for taxon, row in zip(taxa, rows_of(base, taxa), strict=True):
            for cutoff, level in zip(cutoffs, firsts, strict=True):
                cluster = cluster_of_neighbours(row, cutoff, links, level)
                level[taxon] = _ALONE if cluster is None else cluster

    with monitor.phase("clustering", base.n**2):
        firsts = single_linkages(base, cutoffs, threads, follow, links)
        for _ in ordered_map(assign, spans(0, len(poor), rows_per_block(base.n)), threads):
            monitor.stop_if_requested()
    leaves.capped.take(capped.counts[row_of], base.n)
    return firsts[:, row_of]


def _farthest(leaves: Leaves, clusters: Array, threads: int, monitor: Monitor) -> Array:
    base, row_of = leaves.rows.base, leaves.rows.row_of
    of_rows = _with_the_lone_apart(clusters[:, np.argsort(row_of)])
    with monitor.phase("diameters", base.n**2):
        found = farthest_fellows(base, of_rows, threads, lambda done: monitor.advance(done**2))
    return found[:, row_of]


def _with_the_lone_apart(clusters: Array) -> Array:
    return np.where(clusters == _ALONE, _ALONE - np.arange(clusters.shape[-1]), clusters)


def _level(
    cutoff: float, firsts: Array, reaches: Array | None, earlier: EarlierClusters | None
) -> Level:
    clusters, diameters = by_first_appearance(_with_the_lone_apart(firsts))[1], None
    if reaches is not None:
        diameters = np.zeros(clusters.max() + 1, np.float32)
        np.maximum.at(diameters, clusters, reaches)
    before = earlier or EarlierClusters([""] * len(clusters), 0)
    names = named_after(clusters, before.labels, before.unused)
    labels = earlier.labels if earlier else None
    return Level(cutoff, clusters, names, firsts == _ALONE, diameters, labels)


def _say_how_the_poor_fared(poor: int, found: Clustering, monitor: Monitor) -> None:
    def named(mask: Array) -> list[str]:
        return [found.names[i] for i in np.flatnonzero(mask)]

    under = f"under {POORLY_TYPED_BELOW:.0%} of the usual coverage"
    alone = named(np.any([level.is_alone for level in found.levels], axis=0))
    monitor.findings["taxa_alone"] = {
        format_cutoff(level.cutoff): named(level.is_alone) for level in found.levels
    }
    if poor > len(alone):
        monitor.note(f"Taxa {under} that took their neighbours' cluster: {poor - len(alone):,}")
    if alone:
        where = " at some cutoff" * (len(found.levels) > 1)
        monitor.warn(
            f"Taxa {under} link nothing. These stand alone{where}, as their well-typed neighbours "
            f"are in several clusters or none: {some_of_reported(alone)}"
        )
