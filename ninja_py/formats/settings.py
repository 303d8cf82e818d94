"""What a reader may need to know besides its file."""

from contextlib import ExitStack
from dataclasses import dataclass
from pathlib import Path

from ninja_py.monitor import Monitor
from ninja_py.options import Options
from ninja_py.sizes import MIB, RUNTIME_BYTES


@dataclass(frozen=True)
class ReadSettings:
    options: Options
    monitor: Monitor
    # A folder for nameless files, and what closes them and others when the job ends.
    scratch: Path
    stack: ExitStack
    # The whole job's memory.
    budget: int
    threads: int
    # From a program, in place of the input's own.
    listed_names: list[str] | None = None
    # Further files that make one input with the first, such as chromosomes.
    more_sources: tuple[str, ...] = ()

    @property
    def memory(self) -> int:
        """What a reader may take for large blocks."""
        return max((self.budget - RUNTIME_BYTES) // 4, 8 * MIB)

    @property
    def names(self) -> Path | list[str] | None:
        return Path(self.options.names) if self.options.names else self.listed_names
