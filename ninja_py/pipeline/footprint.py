"""What a task takes in memory and on disk, if it gets its distances by one offer."""

from dataclasses import dataclass, field

from ninja_py.inputs.base import InputSize, Offer, Place
from ninja_py.matrices.passes import sweep_bytes, threads_for_a_disk
from ninja_py.nj.rows.live_rows import fetching_bytes
from ninja_py.options import Options
from ninja_py.pipeline.method_needs import MethodNeeds
from ninja_py.sizes import MIB, RUNTIME_BYTES
from ninja_py.tuning import Tuning

LEAST_HEAP_BYTES = 2 * MIB
# Names, the join table, row sums, the search's bounds, and the Newick text.
_BYTES_PER_TAXON = 1200
_FEWEST_ROWS = 32
# A checkpoint, and the next one while it is written.
_CHECKPOINT_BYTES_PER_TAXON = 600


@dataclass(frozen=True)
class Task:
    size: InputSize
    options: Options
    method: MethodNeeds
    tuning: Tuning = field(default_factory=Tuning)
    output_bytes: int = 0
    # The disk that reading the input has taken.
    spooled_bytes: int = 0
    # What the compiler keeps on a first run, beyond what it does for a plain tree.
    compiler_bytes: int = 0
    # The least memory for what follows the joins: placing fragments, and the likelihood.
    later_bytes: int = 0
    # What the likelihood needs beside the input, once the rows are gone.
    likelihood_bytes: int = 0
    # The work directory was named or is in use already, and perhaps has leaf rows in it.
    has_workdir: bool = False
    has_leaf_store: bool = False
    # A job from before there were moves across the whole tree makes none.
    moves_far: bool = True
    # A replicate saves nothing.
    is_replicate: bool = False

    @property
    def own_bytes(self) -> int:
        """The memory that is taken whichever offer is."""
        size, method = self.size, self.method
        of_taxa = size.taxa * (_BYTES_PER_TAXON + method.bytes_per_taxon) + 4 * size.name_bytes
        of_taxa += size.placed * _BYTES_PER_TAXON
        held = size.held_bytes + method.whole_matrix_bytes
        return RUNTIME_BYTES + self.compiler_bytes + of_taxa + held

    @property
    def row_bytes(self) -> int:
        return 4 * self.size.taxa + 64

    @property
    def joined_bytes(self) -> int:
        return int(self.method.joined_share * self.size.taxa) * self.row_bytes

    @property
    def joined_disk(self) -> int:
        """If every joined row is stored. It holds only the live columns."""
        return 0 if self.method.own_store_bytes else self.joined_bytes * 3 // 4

    def block_bytes(self, threads: int) -> int:
        """Each block in flight has a copy or two: widened, expanded, or as text."""
        n = self.size.taxa
        if not self.method.builds_tree:
            return 7 * sweep_bytes(n, threads)
        return max(3 * sweep_bytes(n, threads), fetching_bytes(n, threads))

    def freed_bytes(self, threads: int) -> int:
        """Those of the blocks that are free again once the rows are summed."""
        n = self.size.taxa
        busy = sweep_bytes(n, threads) + fetching_bytes(n, threads)
        return max(self.block_bytes(threads) - busy, 0)


@dataclass(frozen=True)
class Footprint:
    task: Task
    offer: Offer

    def thread_bytes(self, threads: int) -> int:
        of_the_offer = self.offer.thread_bytes * threads_for_a_disk(threads)
        return (
            of_the_offer + self.task.block_bytes(threads) + self.task.method.thread_bytes * threads
        )

    def fixed_bytes(self, threads: int) -> int:
        """The memory that is taken wherever the rows may live."""
        return self.task.own_bytes + self.offer.held_bytes + self.thread_bytes(threads)

    @property
    def least_spare(self) -> int:
        return max(LEAST_HEAP_BYTES + _FEWEST_ROWS * self.task.row_bytes, self.offer.making_bytes)

    @property
    def least_memory(self) -> int:
        return self.fixed_bytes(1) + self.least_spare

    @property
    def keeps_a_triangle(self) -> bool:
        """If the leaf rows are kept in memory."""
        method = self.task.method
        return self.offer.is_computed or (
            self.offer.is_triangle and (method.joins_rows or method.only_places)
        )

    @property
    def matrix_bytes(self) -> int:
        """What the leaf rows add if they are kept in memory."""
        if self.keeps_a_triangle:
            return 2 * self.task.size.distinct**2
        # A method that holds the whole square has it among its own needs.
        is_the_methods = self.task.method.whole_matrix_bytes and not self.task.method.joins_rows
        return 0 if is_the_methods else 4 * self.task.size.distinct**2

    @property
    def nanoseconds_of_distances(self) -> float:
        return self.offer.nanoseconds_per_pair * self.task.size.distinct**2 / 2

    def fixed_disk(self, place: Place) -> int:
        """The disk that is taken however many rows are rebuilt."""
        task, n = self.task, self.task.size.taxa
        total = task.spooled_bytes + self.offer.scratch_disk + task.output_bytes
        total += task.method.own_store_bytes + (4 * n * n if place == "disk" else 0)
        return total + _CHECKPOINT_BYTES_PER_TAXON * n * task.method.builds_tree
