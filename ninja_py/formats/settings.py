"""What a reader may need to know besides its file."""

from dataclasses import dataclass
from pathlib import Path

from ninja_py.monitor import Monitor


@dataclass(frozen=True)
class ReadSettings:
    monitor: Monitor
    scratch: Path
    # What a reader may take for large blocks.
    memory: int
    threads: int
    names: Path | list[str] | None = None
    format: str | None = None
    symmetrize: bool = False
