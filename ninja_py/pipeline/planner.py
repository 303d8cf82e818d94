"""Before any heavy work: which of the input's offers to take, where the rows will live, and how
the memory and the disk are shared out. Nothing else makes those choices.

Everything here is a pure function of a `Task`, the offers and a `Machine`, so it can be tried on
any figures.
"""

from dataclasses import dataclass, replace

from ninja_py.errors import ResourceError
from ninja_py.inputs.base import Offer, Place, Placement
from ninja_py.jobs.machine.budget import Budget
from ninja_py.nj.rows.layout import DiskAllowance
from ninja_py.nj.rows.live_rows import most_cached_leaves
from ninja_py.pipeline.footprint import LEAST_HEAP_BYTES, Footprint, Task
from ninja_py.pipeline.method_needs import method_needs
from ninja_py.sizes import GIB, MIB, READERS_SHARE, RUNTIME_BYTES, format_size, memory_shortfall

_MOST_HEAP_BYTES = 256 * MIB
# With fewer, replicates side by side would write most of their joined rows to the one disk.
_FEWEST_ROWS_OF_A_REPLICATE = 4096
# An offer whose every thread takes more of the room would leave too few threads.
_MOST_SHARE_OF_A_THREAD = 1 / 8
_PROCESSOR_CACHE_BYTES = 16 * MIB
# The share of the joined rows' disk that is for clusters too large to be rebuilt. Counted on the
# joins of simulated taxa.
_SHARE_ALWAYS_STORED = 0.09
# The estimate is cautious. Should this much prove too little, the layout rebuilds rows.
_USUAL_SHARE_OF_ESTIMATE = 2 / 3
# A third of all joined rows are of two taxa, and those are about as quick to rebuild as to store.
_MOST_REBUILT_ON_A_SHORT_DISK = 2
# Others may need the disk too.
_MOST_OF_FREE_DISK = 0.8


@dataclass(frozen=True)
class Machine:
    budget: Budget
    # With what the job has taken so far.
    free_disk: int
    # A folder on that disk, for messages.
    disk_name: str
    # AVX-512 counts bits a vector at a time, which makes distances much cheaper.
    counts_bits_in_vectors: bool

    def shared_among(self, workers: int) -> "Machine":
        budget = self.budget.shared_among(workers)
        return replace(self, budget=budget, free_disk=self.free_disk // workers)


@dataclass(frozen=True)
class Plan:
    task: Task
    offer: Offer
    machine: Machine
    placement: Placement
    # How the placement's spare bytes are shared while joining.
    heap_bytes: int
    # What the rows have no use for. The heaps fill it before they go to disk.
    heap_run_bytes: int
    buffer_bytes: int
    cached_rows: int
    disk: DiskAllowance
    expected_memory: int
    expected_disk: int
    is_resumable: bool

    @property
    def threads(self) -> int:
        return self.placement.threads


def room_for_offers(task: Task, budget: Budget) -> int:
    return budget.memory - task.own_bytes


def make_plan(task: Task, offers: list[Offer], machine: Machine) -> Plan:
    """Raises ResourceError if the task cannot be done on this machine."""
    footprint, n = _best_offer(task, offers, machine.budget), task.size.taxa
    placement = _placement(footprint, machine)
    spare, heap_bytes = placement.spare_bytes, _heap_bytes(task, placement.spare_bytes)
    buffer_bytes, cached_rows = _buffer_and_cache(task, spare - heap_bytes, placement.threads)
    heap_run_bytes = max(spare - heap_bytes - buffer_bytes - cached_rows * task.row_bytes, 0)
    is_resumable = _is_worth_saving(footprint, placement, cached_rows)
    disk, expected_disk = DiskAllowance(), task.spooled_bytes
    if task.is_replicate:
        # It is not refused: its share may be small only because others run beside it.
        fixed = _fixed_disk(footprint, placement, heap_bytes)
        disk = _allowance(task, max(machine.free_disk - fixed, 0), is_binding=False)
    elif is_resumable or task.output_bytes:
        disk, expected_disk = _share_out_disk(footprint, machine, placement, heap_bytes)
    joining = task.joined_bytes + 1000 * n + min(buffer_bytes, 4 * n * n)
    unused = max(spare - max(joining, footprint.offer.making_bytes), 0)
    return Plan(
        task, footprint.offer, machine, placement, heap_bytes, heap_run_bytes, buffer_bytes,
        cached_rows, disk, machine.budget.memory - unused, expected_disk, is_resumable,
    )  # fmt: skip


def for_replicates(plan: Plan) -> tuple[Machine, int]:
    """What the main tree leaves them to share; and how many have a thread, memory and disk."""
    task, offer, budget = _replicate_of(plan.task), plan.offer, plan.machine.budget
    footprint = Footprint(task, offer)
    memory = budget.memory - offer.held_bytes * offer.is_prepared
    # The main tree's joined rows are deleted by then, but not its leaf rows.
    taken = footprint.fixed_disk(plan.placement.place) + plan.task.spooled_bytes
    disk = max(_disk_room(task, plan.machine) - taken, 0)
    # Its rows are either all in memory, or partly on the disk.
    all_rows = task.joined_bytes // task.row_bytes + min(most_cached_leaves(1), task.size.taxa)
    spilled = _USUAL_SHARE_OF_ESTIMATE * task.joined_disk
    at_once = max(
        min(
            memory // _memory_of_a_replicate(footprint, rows, memory),
            int(_MOST_OF_FREE_DISK * disk / (_disk_of_a_replicate(footprint) + joined_disk)),
        )
        for rows, joined_disk in ((all_rows, 0), (_FEWEST_ROWS_OF_A_REPLICATE, spilled))
    )
    shared = replace(plan.machine, budget=Budget(memory, budget.threads), free_disk=disk)
    return shared, max(min(at_once, budget.threads), 1)


def _replicate_of(task: Task) -> Task:
    """It has the default layout, reads no input and writes no output."""
    method = method_needs(replace(task.options, layout="rows"), task.size.taxa)
    return replace(task, method=method, output_bytes=0, spooled_bytes=0)


def _memory_of_a_replicate(footprint: Footprint, cached_rows: int, most: int) -> int:
    task, offer = footprint.task, footprint.offer
    rows = cached_rows * task.row_bytes
    heaps = min(rows // 7 + 4 * LEAST_HEAP_BYTES, _MOST_HEAP_BYTES)
    resampled = 2 * (task.size.held_bytes + offer.held_bytes) + offer.making_bytes
    needed = max(footprint.fixed_bytes(1) + rows + heaps, task.later_bytes) + resampled
    # Where distances are dear or often read, more threads on fewer kept matrices are quicker.
    is_dear = offer.nanoseconds_per_pair > task.tuning.nanoseconds_per_stored_pair
    gains_by_keeping = offer.is_computed and (is_dear or task.method.reads_of_a_row > 2)
    with_matrix = needed + footprint.matrix_bytes + max(task.joined_bytes - rows, 0)
    return with_matrix if gains_by_keeping and with_matrix <= most else needed


def _disk_of_a_replicate(footprint: Footprint) -> int:
    """Without its joined rows."""
    place: Place = "computed" if footprint.offer.is_computed else "disk"
    return footprint.fixed_disk(place) + footprint.task.method.all_pairs_bytes


def _best_offer(task: Task, offers: list[Offer], budget: Budget) -> Footprint:
    """Of those that fit, the quickest that leaves room for rows and threads."""
    allowed = [Footprint(task, offer) for offer in offers if _is_allowed(task, offer)]
    fitting = [each for each in allowed if each.least_memory <= budget.memory]
    if not fitting:
        raise _too_little_memory(min(allowed, key=lambda each: each.least_memory), budget.memory)
    room = room_for_offers(task, budget)

    def rank(footprint: Footprint) -> tuple[bool, bool, float]:
        offer = footprint.offer
        is_crowding = offer.held_bytes > task.tuning.most_held_share * room
        is_crowding |= offer.is_prepared and offer.thread_bytes > _MOST_SHARE_OF_A_THREAD * room
        must_be_copied = not offer.is_computed and "in place" not in offer.places
        return is_crowding, must_be_copied, offer.nanoseconds_per_pair

    return min(fitting, key=rank)


def _is_allowed(task: Task, offer: Offer) -> bool:
    """Rows stay in place unless a store of them was begun, or is asked for and they are none."""
    if "in place" not in offer.places:
        return True
    is_such_a_store = task.method.builds_tree and offer.store == task.options.store
    return not task.has_leaf_store and (is_such_a_store or not _asks_for_a_store(task))


def _asks_for_a_store(task: Task) -> bool:
    return task.options.store is not None and not task.method.own_store_bytes


def _too_little_memory(footprint: Footprint, memory: int) -> ResourceError:
    n, method, needed = footprint.task.size.taxa, footprint.task.method, footprint.least_memory
    is_the_methods_fault = needed - method.whole_matrix_bytes <= memory
    held = footprint.task.own_bytes + footprint.offer.held_bytes
    needed = max(needed, held + footprint.task.likelihood_bytes)
    if footprint.offer.making_bytes:
        # A reader takes its share of whatever more the job is given.
        more = max(needed - max(memory, RUNTIME_BYTES), 0)
        needed += int(more * READERS_SHARE / (1 - READERS_SHARE))
    amounts = memory_shortfall(needed, memory)
    if is_the_methods_fault:
        return ResourceError(
            f"{method.asked_by} keeps the whole matrix in memory: {n:,} taxa need {amounts}; "
            f"raise --memory, or use {method.leaner}"
        )
    return ResourceError(
        f"{n:,} taxa of this input need at least {amounts}; raise --memory, or the job's limit"
    )


def _placement(footprint: Footprint, machine: Machine) -> Placement:
    threads = _affordable_threads(footprint, machine.budget)
    spare = machine.budget.memory - footprint.fixed_bytes(threads)
    least_beside = max(footprint.task.joined_bytes, footprint.least_spare)
    fits = footprint.matrix_bytes + least_beside <= spare
    place = _place_asked_for(footprint, fits) or _quickest_place(footprint, machine, fits)
    is_kept = place == "memory"
    return Placement(
        place,
        keeps_a_triangle=is_kept and footprint.keeps_a_triangle,
        threads=threads,
        spare_bytes=spare - footprint.matrix_bytes * is_kept,
        rows_are_checked_later=footprint.task.method.checks_each_row,
        saves_the_triangle=is_kept and _triangle_is_worth_saving(footprint, machine),
    )


def _affordable_threads(footprint: Footprint, budget: Budget) -> int:
    """Threads may take up to half of the memory that one thread would leave over."""
    room = (budget.memory - footprint.least_memory + footprint.thread_bytes(1)) // 2
    threads = budget.threads
    while threads > 1 and footprint.thread_bytes(threads) > room:
        threads -= 1
    return threads


def _place_asked_for(footprint: Footprint, fits_in_memory: bool) -> Place | None:
    """What the offer, the options or an earlier run leave no choice about."""
    task, offer, asked = footprint.task, footprint.offer, footprint.task.options.leaf_rows
    if len(offer.places) == 1:
        return offer.places[0]
    if offer.is_computed and asked == "computed":
        return "computed"
    if task.has_leaf_store or _asks_for_a_store(task):
        return "disk"
    if not offer.is_computed or (asked == "stored" and task.method.joins_rows):
        return "memory" if fits_in_memory else "disk"
    return None


def _quickest_place(footprint: Footprint, machine: Machine, fits_in_memory: bool) -> Place:
    """For distances that can be computed whenever they are wanted."""
    if fits_in_memory:
        return "memory" if _is_worth_keeping(footprint, machine) else "computed"
    return "disk" if _is_worth_storing(footprint, machine) else "computed"


def _is_worth_keeping(footprint: Footprint, machine: Machine) -> bool:
    task, tuning = footprint.task, footprint.task.tuning
    if task.method.reads_of_a_row == 1:
        return _triangle_is_worth_saving(footprint, machine)
    cost_of_keeping = tuning.nanoseconds_per_kept_pair
    cost_of_keeping *= 1.6 if machine.counts_bits_in_vectors else 1
    return (
        task.method.reads_of_a_row > 2
        or footprint.offer.nanoseconds_per_pair > cost_of_keeping
        or task.size.distinct < tuning.fewest_distinct_to_compute_again
    )


def _is_worth_storing(footprint: Footprint, machine: Machine) -> bool:
    task, offer = footprint.task, footprint.offer
    if task.is_replicate or task.method.reads_of_a_row == 1:
        return False
    cost = offer.nanoseconds_per_pair * task.size.distinct / task.size.taxa
    # A lone row is slower once the packed data no longer fit the processor's cache.
    cost *= 2 if task.size.held_bytes + offer.held_bytes > _PROCESSOR_CACHE_BYTES else 1
    has_room = footprint.fixed_disk("disk") + task.joined_disk <= _disk_room(task, machine)
    return has_room and cost > task.tuning.nanoseconds_per_stored_pair


def _triangle_is_worth_saving(footprint: Footprint, machine: Machine) -> bool:
    """A checkpoint of it is on disk twice while the next one is written."""
    task, tuning = footprint.task, footprint.task.tuning
    disk = footprint.fixed_disk("memory") + task.joined_disk + 2 * footprint.matrix_bytes
    return (
        not task.is_replicate
        and footprint.offer.nanoseconds_per_pair > tuning.nanoseconds_per_saved_pair
        and footprint.nanoseconds_of_distances > tuning.most_nanoseconds_unsaved
        and disk <= _MOST_OF_FREE_DISK * _disk_room(task, machine)
    )


def _is_worth_saving(footprint: Footprint, placement: Placement, cached_rows: int) -> bool:
    task, n = footprint.task, footprint.task.size.taxa
    if task.is_replicate:
        return False
    has_files = placement.place == "disk" or task.options.bootstrap or task.method.own_store_bytes
    if task.has_workdir or has_files or placement.saves_the_triangle:
        return True
    is_slow = footprint.nanoseconds_of_distances > task.tuning.most_nanoseconds_unsaved
    is_large = n > task.tuning.most_taxa_unsaved or cached_rows < n
    return task.method.builds_tree and (is_slow or is_large or task.options.store is not None)


def _heap_bytes(task: Task, spare: int) -> int:
    usual = min(max(spare // 8, LEAST_HEAP_BYTES), _MOST_HEAP_BYTES)
    return max(usual, min(spare // 2, 4 * GIB)) if task.method.all_pairs_bytes else usual


def _buffer_and_cache(task: Task, room: int, threads: int) -> tuple[int, int]:
    """The bytes that the layout has for itself, and the rows that the cache holds."""
    if task.method.cache_share < 1:
        # Neither fills until the rows are summed.
        room += task.freed_bytes(threads)
    cache_bytes = int(task.method.cache_share * room)
    # No more are ever wanted, since a joined cluster has at least two taxa.
    most_rows = task.size.taxa // 2 + 2 * most_cached_leaves(threads)
    return room - cache_bytes, min(cache_bytes // task.row_bytes, most_rows)


def _disk_room(task: Task, machine: Machine) -> int:
    return min(machine.free_disk, task.options.disk_bytes or machine.free_disk)


def _share_out_disk(
    footprint: Footprint, machine: Machine, placement: Placement, heap_bytes: int
) -> tuple[DiskAllowance, int]:
    """What the joined rows may take, and the most that the whole job is expected to."""
    task = footprint.task
    room, for_all_rows = _disk_room(task, machine), task.joined_disk
    fixed = _fixed_disk(footprint, placement, heap_bytes)
    needed = fixed + int(_SHARE_ALWAYS_STORED * for_all_rows)
    if needed > machine.free_disk:
        raise ResourceError(
            f"this job needs about {format_size(needed)} of disk, but {machine.disk_name} has "
            f"{format_size(machine.free_disk)} free; make room, or use --workdir on a larger disk"
        )
    if needed > room:
        raise ResourceError(
            f"this job needs about {format_size(needed * 1.01)} of disk, but --disk allows "
            f"{format_size(room)}; raise --disk"
        )
    disk = _allowance(task, room - fixed, is_binding=room == task.options.disk_bytes)
    return disk, max(fixed + min(for_all_rows, int(disk.bytes)), needed)


def _fixed_disk(footprint: Footprint, placement: Placement, heap_bytes: int) -> int:
    spilled = max(footprint.task.method.all_pairs_bytes - heap_bytes, 0)
    saved = 2 * footprint.matrix_bytes * placement.saves_the_triangle
    return footprint.fixed_disk(placement.place) + spilled + saved


def _allowance(task: Task, room: int, is_binding: bool) -> DiskAllowance:
    allowed = room if is_binding else int(_MOST_OF_FREE_DISK * room)
    is_short = _USUAL_SHARE_OF_ESTIMATE * task.joined_disk > allowed
    return DiskAllowance(_MOST_REBUILT_ON_A_SHORT_DISK if is_short else 1, allowed, is_binding)
