"""The functions that programs call. They print nothing, and leave signal handlers alone."""

import os
from collections.abc import Callable, Iterable, Sequence
from dataclasses import replace
from pathlib import Path
from typing import Any

from ninja_py.errors import OptionError
from ninja_py.jobs.request import Request
from ninja_py.monitor import Monitor, Progress
from ninja_py.options import Options, Scope, option_names
from ninja_py.result import Distances, FilePath, Table, Tree, as_sheet, issue_warnings

_OF_DISTANCES = ("distance", "diameter", "cutoff")


def build_tree(
    source: Any,
    *,
    names: Sequence[str | bytes] | FilePath | None = None,
    workdir: FilePath | None = None,
    progress: Callable[[Progress], None] | None = None,
    **options: Any,
) -> Tree:
    """Build a tree from a path, or from a matrix, an alignment or a table that a program holds.

    The options are those of `ninja-py tree`. With a `workdir`, a call that was killed goes on
    when it is made again.
    """
    from ninja_py.jobs.outputs.paths import files_read
    from ninja_py.pipeline.tree import run_tree

    monitor = Monitor(progress)
    request = _request("tree", source, None, names, workdir, options)
    built = run_tree(request, monitor, write=None)
    warnings = issue_warnings(monitor)
    return Tree(built.tree, built.table, warnings, files_read(request), monitor.left_out)


def read_tree(path: FilePath) -> Tree:
    """The tree in a Newick or NEXUS file."""
    from ninja_py.formats.trees import newick_reader

    shaped = newick_reader.read_tree(os.fspath(path), Monitor())
    return Tree(shaped, None, [], [Path(path).absolute()], {}, was_read=True)


def distance_matrix(
    source: Any,
    output: FilePath | None = None,
    *,
    names: Sequence[str | bytes] | FilePath | None = None,
    workdir: FilePath | None = None,
    progress: Callable[[Progress], None] | None = None,
    **options: Any,
) -> Distances:
    """The distance matrix of any source that `build_tree` takes.

    With an `output` it is written there as by `ninja-py dist`, however large it is; without
    one it is returned in memory.
    """
    from ninja_py.pipeline.dist import matrix_in_memory, run_dist

    monitor, path = Monitor(progress), Path(output) if output else None
    request = _request("dist", source, path, names, workdir, options)
    taxa, matrix = (
        (run_dist(request, monitor), None) if path else matrix_in_memory(request, monitor)
    )
    return Distances(taxa, matrix, issue_warnings(monitor), monitor.left_out)


def cluster(
    source: Any,
    cutoff: float | Iterable[float],
    *,
    previous: Any = None,
    summary: bool = False,
    names: Sequence[str | bytes] | FilePath | None = None,
    workdir: FilePath | None = None,
    progress: Callable[[Progress], None] | None = None,
    **options: Any,
) -> Table:
    """Single-linkage clusters of any source that `build_tree` takes: a column for each cutoff.

    `previous` is an earlier result or its file, whose clusters keep their names. With `summary`,
    the result has a table of the clusters' sizes and diameters too.
    """
    from ninja_py.jobs.outputs.paths import files_read
    from ninja_py.tools.clustering import Wanted, run_cluster
    from ninja_py.tools.thresholds import parse_cutoffs

    if summary not in (True, False):
        raise OptionError("summary needs True or False; the result's summary has a write method")
    monitor, earlier = Monitor(progress), None if previous is None else as_sheet(previous)
    request = _request("cluster", source, None, names, workdir, options)
    request = replace(request, also_read=(earlier,) if isinstance(earlier, str) else ())
    wanted = Wanted(parse_cutoffs(cutoff), earlier, diameters=summary, is_written=False)
    found, inputs = run_cluster(request, monitor, wanted), files_read(request)
    sizes = Table(_columns(found.summary()), _inputs=inputs) if summary else None
    return Table(_columns(found.rows()), issue_warnings(monitor), monitor.left_out, sizes, inputs)


def nearest(
    source: Any,
    of: FilePath | Iterable[str] | None = None,
    *,
    count: int | None = None,
    within: float | None = None,
    names: Sequence[str | bytes] | FilePath | None = None,
    workdir: FilePath | None = None,
    progress: Callable[[Progress], None] | None = None,
    **options: Any,
) -> Table:
    """The table of `ninja-py nearest`: name, neighbour and distance, the nearest first."""
    from ninja_py.jobs.outputs.paths import files_read
    from ninja_py.tools.neighbours import HEADINGS, Query, run_nearest

    monitor, query, rows = Monitor(progress), Query(of, count, within), [HEADINGS]
    request = _request("nearest", source, None, names, workdir, options)
    request = replace(request, also_read=query.files)
    run_nearest(request, monitor, query, rows)
    warnings = issue_warnings(monitor)
    return Table(_columns(rows), warnings, monitor.left_out, _inputs=files_read(request))


def _columns(rows: Iterable[Sequence[Any]]) -> dict[str, list[Any]]:
    """From a header and its rows. Distances come as the text that a command writes."""
    return {
        heading: list(map(float, cells)) if heading in _OF_DISTANCES else cells
        for heading, *cells in zip(*rows, strict=True)
    }


def _request(
    command: str, source: Any, output: Path | None, names: Any, workdir: Any, given: dict[str, Any]
) -> Request:
    allowed = option_names(Scope.TREE if command == "tree" else Scope.DISTANCES)
    restart = given.pop("restart", False)
    if restart not in (True, False):
        raise OptionError("--restart needs True or False")
    for name in given:
        if name not in allowed:
            raise OptionError(f"there is no option {name!r}; choose from {', '.join(allowed)}")
    # numpy's values, which a plan could not record, become Python's.
    plain = {
        name: value.tolist() if hasattr(value, "tolist") else value for name, value in given.items()
    }
    are_files = isinstance(source, list | tuple) and source and all(map(_is_path, source))
    sources = source if are_files else [source]
    first, *others = (os.fspath(each) if _is_path(each) else each for each in sources)
    return Request(
        command,
        first,
        output,
        Options(**plain, names=names if _is_path(names) else None),
        Path(workdir) if workdir else None,
        listed_names=None if names is None or _is_path(names) else _as_text(names),
        more_sources=tuple(others),
        restart=restart,
    )


def _is_path(value: Any) -> bool:
    return isinstance(value, str | os.PathLike)


def _as_text(names: Any) -> list[str]:
    try:
        return [name.decode() if isinstance(name, bytes) else str(name) for name in names]
    except UnicodeDecodeError as error:
        raise OptionError(f"the name {error.object!r} is not UTF-8; decode it first") from None
