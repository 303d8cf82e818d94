"""The commands that find close relatives without a tree: `cluster` and `nearest`."""

from pathlib import Path
from typing import Annotated

from ninja_py.cli import parameters as takes
from ninja_py.cli.parameters import Given, job, make_request, option, output_option
from ninja_py.monitor import Monitor
from ninja_py.options import METHOD, OUTPUT, Scope

TableOutput = Annotated[Path | None, output_option("TABLE", "The table. Default: standard output.")]
Cutoffs = Annotated[
    str,
    option(
        panel=METHOD,
        metavar="X,Y,...",
        help="Link pairs at most this far apart. One cutoff gives a cluster and a name on each "
        "line, and several give a table with a column for each.",
    ),
]
Previous = Annotated[
    str | None,
    option(panel=METHOD, metavar="TABLE", help="Keep the clusters' names of this earlier result."),
]
Summary = Annotated[
    Path | None,
    option(panel=OUTPUT, metavar="FILE", help="Write each cluster's size and diameter here."),
]
Of = Annotated[
    str | None,
    option(
        panel=METHOD,
        metavar="NAMES",
        help="Whose neighbours: names with commas between, or a file that has them. Default: all.",
    ),
]
Count = Annotated[
    int | None,
    option(panel=METHOD, metavar="K", help="How many of each. Default: 10, or all --within."),
]
Within = Annotated[
    float | None,
    option(
        panel=METHOD,
        metavar="X",
        help="Only those at most this far away. On its own, it lists each such pair once.",
    ),
]


@job(Scope.DISTANCES)
def cluster(
    monitor: Monitor, given: Given, sources: takes.Sources, cutoff: Cutoffs,
    output: TableOutput = None, previous: Previous = None, summary: Summary = None,
    report: takes.Report = None, restart: takes.Restart = False,
) -> None:  # fmt: skip
    """Single-linkage clusters, at one cutoff or several."""
    from ninja_py.pipeline.report import reporting
    from ninja_py.tools.clustering import Wanted, run_cluster
    from ninja_py.tools.thresholds import parse_cutoffs

    wanted = Wanted(parse_cutoffs(cutoff), previous, diameters=bool(summary), summary=summary)
    read = (previous,) if previous else ()
    request = make_request(
        "cluster", sources, output, given, report=report, restart=restart, also_read=read
    )
    with reporting(request, monitor):
        run_cluster(request, monitor, wanted)


@job(Scope.DISTANCES)
def nearest(
    monitor: Monitor, given: Given, sources: takes.Sources, output: TableOutput = None,
    of: Of = None, count: Count = None, within: Within = None, report: takes.Report = None,
    restart: takes.Restart = False,
) -> None:  # fmt: skip
    """List the nearest neighbours of some taxa, or all close pairs."""
    from ninja_py.pipeline.report import reporting
    from ninja_py.tools.neighbours import Query, run_nearest

    query = Query(of, count, within)
    request = make_request(
        "nearest", sources, output, given, report=report, restart=restart, also_read=query.files
    )
    with reporting(request, monitor):
        run_nearest(request, monitor, query)
