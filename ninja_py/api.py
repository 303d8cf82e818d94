"""The functions that programs call. They print nothing, and leave signal handlers alone."""

import os
from collections.abc import Callable, Sequence
from pathlib import Path
from typing import TYPE_CHECKING, Any, Literal, TypedDict, Unpack

from ninja_py.errors import OptionError
from ninja_py.monitor import Monitor, Progress
from ninja_py.pipeline import options as known
from ninja_py.result import Distances, Tree

if TYPE_CHECKING:
    from ninja_py.pipeline.job import Job

FilePath = str | os.PathLike[str]


class _DistanceOptions(TypedDict, total=False):
    model: known.ModelName | None
    alphabet: known.AlphabetName | None
    format: known.FormatName | None
    similarity: bool
    missing: float | None
    symmetrize: bool
    duplicate_names: known.DuplicatesName
    memory: int | str | None
    threads: int | None
    checkpoint_every: float


class _TreeOptions(_DistanceOptions, total=False):
    method: known.MethodName
    refine: known.RefineName | None
    search: known.SearchName
    admit: int | Literal["all"]
    representatives: int
    audit: int
    collapse_identical: bool
    leaf_rows: known.LeafRowsName
    bootstrap: int
    seed: int
    keep_replicates: FilePath | None
    negative: known.NegativeName
    root: str
    store: known.StoreName | None


def build_tree(
    source: Any,
    *,
    names: Sequence[str] | FilePath | None = None,
    workdir: FilePath | None = None,
    progress: Callable[[Progress], None] | None = None,
    **options: Unpack[_TreeOptions],
) -> Tree:
    """Build a tree from a path, a numpy, zarr or h5py array, or a scikit-bio DistanceMatrix.

    The options are those of `ninja-py tree`. With a `workdir`, a call that was killed goes on
    when it is made again.
    """
    from ninja_py.pipeline import build_tree as pipeline

    settings = _options(options, _TreeOptions, names)
    with _job("tree", source, None, settings, names, workdir, progress) as job:
        built = pipeline.build_tree(job, pipeline.plan_tree(job))
    return Tree(built.tree, built.table, job.monitor.warnings)


def distance_matrix(
    source: Any,
    output: FilePath | None = None,
    *,
    names: Sequence[str] | FilePath | None = None,
    workdir: FilePath | None = None,
    progress: Callable[[Progress], None] | None = None,
    **options: Unpack[_DistanceOptions],
) -> Distances:
    """The distance matrix of any source that `build_tree` takes.

    With an `output` it is written there as by `ninja-py dist`, however large it is; without
    one it is returned in memory.
    """
    from ninja_py.pipeline import write_matrix

    settings, path = _options(options, _DistanceOptions, names), Path(output) if output else None
    if path:
        settings = write_matrix.options_for(path, settings)
    with _job("dist", source, path, settings, names, workdir, progress) as job:
        if path:
            taxa, matrix = write_matrix.write_matrix(job, write_matrix.plan_matrix(job)), None
        else:
            taxa, matrix = write_matrix.matrix_in_memory(job)
    return Distances(taxa, matrix, job.monitor.warnings)


def _options(given: Any, allowed: type, names: Any) -> known.Options:
    for name in given:
        if name not in allowed.__annotations__:
            raise OptionError(
                f"there is no option {name!r}; choose from {', '.join(allowed.__annotations__)}"
            )
    # numpy's scalars, which a plan could not record, become Python's.
    plain = {
        name: value.item() if hasattr(value, "item") else value for name, value in given.items()
    }
    return known.Options(**plain, names=os.fspath(names) if _is_path(names) else None)


def _is_path(value: Any) -> bool:
    return isinstance(value, str | os.PathLike)


def _job(
    command: str, source: Any, output: Path | None, options: known.Options, names: Any,
    workdir: FilePath | None, progress: Callable[[Progress], None] | None,
) -> "Job":  # fmt: skip
    import numpy as np

    from ninja_py.pipeline.job import Job

    listed = None if names is None or _is_path(names) else list(map(str, names))
    if _is_path(source):
        source = os.fspath(source)
    elif hasattr(source, "ids") and hasattr(source, "condensed_form"):
        source, listed = source.data, list(map(str, source.ids)) if names is None else listed
    elif hasattr(source, "columns") and hasattr(source, "to_numpy"):
        if list(source.columns) != list(source.index):
            raise OptionError("a data frame needs the same labels on its rows and its columns")
        source, listed = (
            source.to_numpy(),
            list(map(str, source.index)) if names is None else listed,
        )
    elif not hasattr(source, "dtype"):
        try:
            source = np.array(source, float)
        except (TypeError, ValueError):
            raise OptionError("the source needs to be a path, or an array of numbers") from None
    job = Job(
        command, source, output, options, Monitor(progress), Path(workdir) if workdir else None
    )
    job.given_names = listed
    return job
