"""Where the rows that are not in the cache come from. `registry.layouts` lists the layouts."""

from abc import ABC, abstractmethod
from collections.abc import Callable

from ninja_py.arrays import Array
from ninja_py.nj.clusters import Clusters
from ninja_py.nj.rows.leaf_rows import LeafRows
from ninja_py.storage.rows import RowSource
from ninja_py.storage.state_file import StateReader, StateWriter


class Layout(ABC):
    """Keeps a row for every live cluster. The cache above it catches rows up and joins them.

    A row "as of p joins" has a value for each of the n - p clusters that were live then, in the
    order that their columns had.
    """

    def __init__(self, clusters: Clusters, leaves: RowSource) -> None:
        self.clusters, self.leaves = clusters, LeafRows(leaves)
        # The most joins that may be made between two calls of `after_joins`.
        self.joins_at_once = clusters.n

    @abstractmethod
    def read(self, wanted: Array, out: Array, places: Array, joins: int) -> Array:
        """Put the row of cluster `wanted[k]` in `out[places[k]]`; on any thread.

        Returns for each the number of joins that it is as of, which is at most `joins`.
        """

    @abstractmethod
    def after_joins(self, row_of: Callable[[int], Array]) -> None:
        """Take note of the joins since the last call. `row_of` gives a cluster's current row."""

    @abstractmethod
    def schedule_write(self, cluster: int, row: Array, joins: int) -> None:
        """A joined cluster's row, as of `joins`, is to leave the cache or to be checkpointed.

        `row` is the cache's own buffer, and stays as it is until `write_scheduled`.
        """

    @abstractmethod
    def write_scheduled(self, *clusters: int) -> None:
        """Be done with these clusters' buffers, if any was scheduled; on any thread."""

    @abstractmethod
    def begin_checkpoint(self) -> Callable[[StateWriter], None]:
        """Fix what a checkpoint names. The result makes it durable, while joining goes on."""

    @abstractmethod
    def end_checkpoint(self) -> None:
        """The checkpoint is durable, so what only older ones name may be written over."""

    @abstractmethod
    def restore(self, state: StateReader) -> None:
        """Go on from a checkpoint, after the clusters have been restored."""

    @abstractmethod
    def counts(self) -> dict[str, int]:
        """Figures for the report."""
