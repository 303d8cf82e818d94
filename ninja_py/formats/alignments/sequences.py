"""What every reader of alignments returns."""

from collections.abc import Callable, Iterator
from dataclasses import dataclass

from ninja_py.formats.text.stream import Stream

# Each sequence's name and letters.
Records = Iterator[tuple[str, bytes]]


@dataclass(frozen=True)
class Sequences:
    """An alignment that is read as it is iterated, once, inside a phase of the monitor."""

    records: Records
    # The source's name, for messages.
    source: str
    # How much there is to read (None for a pipe), and how much of it has been read so far.
    size: int | None
    progress: Callable[[], int]
    # "dna" or "protein", if the source says which.
    alphabet: str | None = None

    def __iter__(self) -> Records:
        return self.records


def from_stream(stream: Stream, records: Records, alphabet: str | None = None) -> Sequences:
    return Sequences(records, stream.name, stream.size, lambda: stream.bytes_read, alphabet)
