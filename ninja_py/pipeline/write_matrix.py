"""The other job: from an input to a distance matrix in some format."""

import functools
from collections.abc import Callable
from dataclasses import dataclass, replace
from pathlib import Path
from typing import BinaryIO

from ninja_py.arrays import Array
from ninja_py.errors import OptionError, ResourceError
from ninja_py.formats import npy, text_output
from ninja_py.formats.names import looks_like_formula
from ninja_py.pipeline.inputs import examine_input
from ninja_py.pipeline.job import Job
from ninja_py.pipeline.leaves import Input, Leaves
from ninja_py.pipeline.options import Options, StoreName
from ninja_py.pipeline.output import check_output
from ninja_py.pipeline.plan import RUNTIME_BYTES, make_plan
from ninja_py.pipeline.publish_store import check_replaceable, publish_store
from ninja_py.sizes import format_size
from ninja_py.storage.durable import atomic_write
from ninja_py.storage.rows import RowSource, in_memory


@dataclass(frozen=True)
class _FileFormat:
    write: Callable[[BinaryIO, list[str], RowSource, int, Callable[[int], None]], None]
    # None for a table, which carries any name.
    check_names: Callable[[list[str]], None] | None
    least_bytes_each: int


_STORES: dict[str, StoreName] = {".zarr": "zarr", ".h5": "hdf5", ".hdf5": "hdf5"}
_FILES = {
    ".npy": _FileFormat(npy.write_npy, text_output.check_label_names, 4),
    ".phy": _FileFormat(text_output.write_phylip, text_output.check_phylip_names, 2),
    ".tsv": _FileFormat(functools.partial(text_output.write_table, separator="\t"), None, 2),
    ".csv": _FileFormat(functools.partial(text_output.write_table, separator=","), None, 2),
}


def options_for(output: Path, options: Options) -> Options:
    """A store is made in the work directory, so that it can be resumed, and then moved."""
    suffix = output.suffix.lower()
    if suffix not in _STORES and suffix not in _FILES:
        endings = ", ".join([*_STORES, *_FILES])
        raise OptionError(f"{output}: the ending chooses the format; use one of {endings}")
    return replace(options, store=_STORES.get(suffix))


def plan_matrix(job: Job) -> Input:
    assert job.output is not None
    check_replaceable(job.output)
    if job.output.suffix.lower() == ".npy":
        check_output(npy.labels_path(job.output), job.source)
    source = examine_input(job)
    file_format = _FILES.get(job.output.suffix.lower())
    size = file_format.least_bytes_each * source.demand.taxa**2 if file_format else 0
    job.plan = make_plan(job, source.demand, joins=False, output_bytes=size)
    return source


def write_matrix(job: Job, source: Input) -> list[str]:
    """Returns the names."""
    assert job.output is not None
    job.begin()
    leaves = source.load(job.plan)
    if file_format := _FILES.get(job.output.suffix.lower()):
        _write_file(job, leaves, job.output, file_format)
    else:
        publish_store(job, leaves, job.output)
    source.finish()
    return leaves.names


def matrix_in_memory(job: Job) -> tuple[list[str], Array]:
    source = examine_input(job)
    n = source.demand.taxa
    if 4 * n * n + RUNTIME_BYTES > job.memory:
        raise ResourceError(
            f"the matrix of {n:,} taxa takes {format_size(4 * n * n)}, but the job may use "
            f"{format_size(job.memory)} in all; give an output file, or more memory"
        )
    job.plan = make_plan(job, source.demand, joins=False)
    job.begin()
    leaves = source.load(job.plan)
    with job.monitor.phase("distances", n):
        whole = in_memory(leaves.rows, job.plan.threads, job.monitor.advance)
    source.finish()
    return leaves.names, whole


def _write_file(job: Job, leaves: Leaves, output: Path, file_format: _FileFormat) -> None:
    if file_format.check_names:
        file_format.check_names(leaves.names)
    elif guarded := list(filter(looks_like_formula, leaves.names)):
        job.monitor.warn(
            f"{len(guarded):,} names, such as {guarded[0]!r}, begin like a formula; each is "
            "written after an apostrophe, so that a spreadsheet shows it as text"
        )
    with job.monitor.phase("writing", leaves.rows.n), atomic_write(output) as file:
        file_format.write(file, leaves.names, leaves.rows, job.plan.threads, job.monitor.advance)
        if file_format.write is npy.write_npy:
            with atomic_write(npy.labels_path(output)) as labels:
                labels.writelines(f"{name}\n".encode() for name in leaves.names)
