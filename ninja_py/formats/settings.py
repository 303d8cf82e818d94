"""What a reader may need to know besides its file."""

from collections.abc import Iterable
from contextlib import ExitStack, closing
from dataclasses import dataclass, field
from pathlib import Path
from typing import BinaryIO

from ninja_py.errors import InputError
from ninja_py.monitor import Monitor
from ninja_py.options import Options
from ninja_py.sizes import MIB, READERS_SHARE, RUNTIME_BYTES
from ninja_py.storage.spool import Spool, SpoolRoom
from ninja_py.tuning import Tuning


@dataclass(frozen=True)
class ReadSettings:
    options: Options
    monitor: Monitor
    # The disk for spools, and what closes them and other files when the job ends.
    spool_room: SpoolRoom
    stack: ExitStack
    # The whole job's memory.
    budget: int
    threads: int
    # From a program, in place of the input's own.
    listed_names: list[str] | None = None
    # Further files that make one input with the first, such as chromosomes.
    more_sources: tuple[str, ...] = ()
    # False where the distances are read as they are: in `dist`, clusters or a spanning tree.
    builds_tree: bool = True
    # The job may want just a few rows, which would not repay making the matrix.
    reads_some_rows: bool = False
    writes_distances: bool = False
    # The job was begun in work-directory format 1 or 2, and finishes under the defaults of then.
    has_older_defaults: bool = False
    # Pairs that share no site are unknown, and taxa with little data are set apart.
    places_fragments: bool = True
    tuning: Tuning = field(default_factory=Tuning)

    def spool(self) -> Spool:
        return self.stack.enter_context(closing(Spool(self.spool_room)))

    def as_file(self, chunks: Iterable[bytes]) -> BinaryIO:
        """A copy, for a library that has to seek, which a pipe or a compressed file cannot."""
        spool = self.spool()
        for chunk in chunks:
            self.monitor.stop_if_requested()
            spool.append(chunk)
        return spool.as_file()

    def stop_and_ask(self, message: str) -> None:
        """Refuse an input that has two readings. A job that had guessed one goes on with it."""
        if not self.has_older_defaults:
            raise InputError(message)
        self.monitor.warn(f"{message}. This job goes on with its guess")

    @property
    def memory(self) -> int:
        """What a reader may take for large blocks."""
        return max(int(READERS_SHARE * (self.budget - RUNTIME_BYTES)), 8 * MIB)

    @property
    def names(self) -> Path | list[str] | None:
        return Path(self.options.names) if self.options.names else self.listed_names
