"""Before any heavy work: where the rows will live, and what that takes in memory and on disk."""

import shutil
from dataclasses import dataclass
from typing import Literal

from ninja_py.compiled.cache import processor_features
from ninja_py.errors import ResourceError
from ninja_py.jobs.workdir import BLOCKS, LEAVES, READING
from ninja_py.methods.matrix import fetching_bytes
from ninja_py.pipeline.job import Job
from ninja_py.pipeline.method_table import Method, method_of
from ninja_py.sizes import GIB, MIB, format_size
from ninja_py.storage.rows import sweep_bytes

Place = Literal["memory", "disk", "computed", "in place"]

# The interpreter, the libraries, the compiler on a first run, and the readers' buffers.
RUNTIME_BYTES = 300 * MIB
# Names, the join table, row sums, reach, and the Newick text.
_BYTES_PER_TAXON = 1200
_FEWEST_ROWS = 32
_LEAST_HEAP_BYTES, _MOST_HEAP_BYTES = 2 * MIB, 256 * MIB
# Of n: real data keep under a tenth as many joined rows alive, and none can keep over half.
_USUAL_JOINED_SHARE = 0.1
# What a stored distance costs to write once and read twice on an ordinary disk.
_NANOSECONDS_PER_STORED_PAIR = 12.0
# The same for one kept in memory, once the matrix is so large that paging it in counts.
_NANOSECONDS_PER_KEPT_PAIR, _FEWEST_DISTINCT_TO_COMPUTE_AGAIN = 8.0, 10_000
_CACHE_BYTES = 16 * MIB
# Up to here a job takes a moment, and needs no work directory.
_SMALL_TAXA = 3000

_PLACES = {
    "memory": "in memory",
    "disk": "on disk",
    "computed": "computed from the alignment when wanted",
    "in place": "read in place",
}


@dataclass(frozen=True)
class Demand:
    """What the input asks for."""

    summary: str
    taxa: int
    # Rows in memory are kept once for each distinct sequence.
    distinct: int
    name_bytes: int = 0
    # Held for as long as rows are made, and only while the input is read.
    held_bytes: int = 0
    reading_bytes: int = 0
    # The cost of computing a distance; None if the input is a matrix.
    nanoseconds_per_pair: float | None = None
    can_stay_in_place: bool = False
    # It gives each distance once.
    is_triangle: bool = False


@dataclass(frozen=True)
class Plan:
    demand: Demand
    place: Place
    keeps_a_triangle: bool
    budget: int
    threads: int
    # What is left for tiles while a matrix is read, and later for the heaps and the row cache.
    spare_bytes: int
    heap_bytes: int
    cached_rows: int
    expected_memory: int
    expected_disk: int
    is_resumable: bool

    def describe(self, job: Job) -> list[str]:
        side = self.demand.distinct if self.place == "memory" else self.demand.taxa
        size = format_size((2 if self.keeps_a_triangle else 4) * side**2)
        rows = _PLACES[self.place] + ("" if self.place == "computed" else f" ({size})")
        disk = f"up to about {format_size(self.expected_disk)} in {job.workdir.path}"
        return [
            f"Input:   {self.demand.summary}",
            f"Rows:    {rows}",
            f"Memory:  about {format_size(self.expected_memory)} of {format_size(self.budget)}",
            f"Disk:    {disk if self.is_resumable else 'none'}",
            f"Threads: {self.threads}",
        ]


def make_plan(job: Job, demand: Demand, joins: bool = True, output_bytes: int = 0) -> Plan:
    """`joins` is False for a job that builds no tree."""
    n, row_bytes = demand.taxa, 4 * demand.taxa + 64
    method = method_of(job.options, n) if joins else None
    least_spare = max(_LEAST_HEAP_BYTES + _FEWEST_ROWS * row_bytes, demand.reading_bytes)
    threads, fixed = _threads_and_fixed_bytes(job, demand, method, least_spare)
    spare = job.memory - fixed

    joined_bytes, matrix_bytes = 0, 4 * demand.distinct**2
    is_halved = False
    if method and method.joins_rows:
        joined_bytes = int(_USUAL_JOINED_SHARE * n) * row_bytes
        if demand.is_triangle:
            is_halved, matrix_bytes = True, matrix_bytes // 2
    elif method:
        # It is among the method's own needs.
        matrix_bytes = 0
    fits = matrix_bytes + max(joined_bytes, least_spare) <= spare
    free_disk = shutil.disk_usage(job.scratch).free
    free_disk += job.workdir.disk_used() if job.workdir.has_plan else 0
    # A joined row holds only the live columns.
    other_disk = joined_bytes * 3 // 4 + output_bytes
    place = _place(job, demand, method, fits, fits_disk=4 * n * n + other_disk <= free_disk)
    if place == "memory":
        fixed, spare = fixed + matrix_bytes, spare - matrix_bytes

    heap_bytes = min(max(spare // 8, _LEAST_HEAP_BYTES), _MOST_HEAP_BYTES)
    if job.options.admit == "all":
        heap_bytes = max(heap_bytes, min(spare // 2, 4 * GIB))
    cached_rows = (spare - heap_bytes) // row_bytes
    is_resumable = not job.is_replicate and (
        job.workdir.is_open or job.workdir_was_named or place == "disk" or job.options.bootstrap > 0
        or (joins and (n > _SMALL_TAXA or cached_rows < n or job.options.store is not None))
    )  # fmt: skip
    disk = other_disk + (4 * n * n if place == "disk" else 0)
    if joins and job.options.admit == "all":
        disk += max(3 * 8 * n * n - heap_bytes, 0)
    if disk > free_disk and (is_resumable or output_bytes):
        raise ResourceError(
            f"this job needs about {format_size(disk)} of disk, but {job.scratch} has "
            f"{format_size(free_disk)} free; make room, or use --workdir on a larger disk"
        )
    expected = fixed + min(spare, max(joined_bytes + 1000 * n, demand.reading_bytes))
    return Plan(
        demand, place, is_halved and place == "memory", job.memory, threads, spare, heap_bytes,
        cached_rows, expected, disk, is_resumable,
    )  # fmt: skip


def side_by_side(job: Job, demand: Demand) -> int:
    """How many replicates to build at once: as many as have room for their matrix."""
    n = demand.taxa
    method = method_of(job.options, n)
    each = _base_bytes(demand, method) + method.bytes_needed(n) + _thread_bytes(n, method, 1)
    each += 3 * n * n + 2 * demand.held_bytes + 4 * _LEAST_HEAP_BYTES
    return max(min(job.threads, job.memory // each), 1)


def _threads_and_fixed_bytes(
    job: Job, demand: Demand, method: Method | None, least_spare: int
) -> tuple[int, int]:
    """How many threads there is room for, and the memory taken wherever the rows may live."""
    n, base = demand.taxa, _base_bytes(demand, method)
    needed = base + _thread_bytes(n, method, 1) + least_spare
    if job.memory < needed:
        raise ResourceError(
            f"{n:,} taxa of this input need at least {format_size(needed * 1.01)} of memory, but "
            f"the job may use {format_size(job.memory)}; raise --memory, or the job's limit"
        )
    whole = method.bytes_needed(n) if method else 0
    if method and job.memory < needed + whole:
        raise ResourceError(
            f"{method.asked_by} keeps the whole matrix in memory: {n:,} taxa need "
            f"{format_size((needed + whole) * 1.01)}, but the job may use "
            f"{format_size(job.memory)}; raise --memory, or use {method.leaner}"
        )
    threads, room = job.threads, (job.memory - base - whole - least_spare) // 2
    while threads > 1 and _thread_bytes(n, method, threads) > room:
        threads -= 1
    return threads, base + whole + _thread_bytes(n, method, threads)


def _base_bytes(demand: Demand, method: Method | None) -> int:
    each = _BYTES_PER_TAXON + (method.bytes_per_taxon if method else 0)
    return RUNTIME_BYTES + demand.taxa * each + 4 * demand.name_bytes + demand.held_bytes


def _thread_bytes(n: int, method: Method | None, threads: int) -> int:
    """Each block in flight has a copy or two: widened, expanded, or as text."""
    if method is None:
        return 7 * sweep_bytes(n, threads)
    return max(3 * sweep_bytes(n, threads), fetching_bytes(n, threads))


def _place(job: Job, demand: Demand, method: Method | None, fits: bool, fits_disk: bool) -> Place:
    options, cost = job.options, demand.nanoseconds_per_pair
    if options.leaf_rows == "computed":
        return "computed"
    if job.saved(BLOCKS) or job.saved(READING) or job.saved(job.store_path(LEAVES)[1].name):
        return "disk"
    if demand.can_stay_in_place and (method or not options.store):
        return "in place"
    if options.store:
        return "disk"
    if cost is not None and not (method and method.joins_rows):
        return "computed"
    if fits:
        return "computed" if _is_quicker_to_compute_again(job, demand) else "memory"
    if cost is None or options.leaf_rows == "stored":
        return "disk"
    if job.is_replicate:
        return "computed"
    # A lone row is slower once the packed alignment no longer fits the processor's cache.
    cost *= demand.distinct / demand.taxa * (2 if demand.held_bytes > _CACHE_BYTES else 1)
    return "disk" if fits_disk and cost > _NANOSECONDS_PER_STORED_PAIR else "computed"


def _is_quicker_to_compute_again(job: Job, demand: Demand) -> bool:
    cost, options = demand.nanoseconds_per_pair, job.options
    reads_each_row_twice = options.search == "ninja" and not options.refine
    return (
        cost is not None and cost <= _NANOSECONDS_PER_KEPT_PAIR
        and demand.distinct >= _FEWEST_DISTINCT_TO_COMPUTE_AGAIN
        and reads_each_row_twice and options.leaf_rows == "auto"
        and "+avx512vpopcntdq" in processor_features()
    )  # fmt: skip
