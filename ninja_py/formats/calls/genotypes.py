"""What every reader of genotypes returns."""

import os
from collections.abc import Callable, Iterator
from dataclasses import dataclass

from ninja_py.arrays import Array
from ninja_py.formats.text.stream import Stream
from ninja_py.sizes import MIB

# Not a share of the budget: saved sums hold only if the sites come in the same batches again.
BATCH_BYTES = 2 * MIB

_BGZF_START = b"\x1f\x8b\x08\x04", b"BC\x02\x00"
_BGZF_END = bytes.fromhex("1f8b08040000000000ff0600424302001b0003000000000000000000")


@dataclass(frozen=True)
class Sites:
    """Some sites, and how many records among them had no GT."""

    # int16 calls[site, sample, k]; or with `is_bed`, rows of a PLINK .bed.
    values: Array
    # Whether each site passed FILTER; None if there is no such thing.
    passes: Array | None = None
    without_genotypes: int = 0
    is_bed: bool = False


@dataclass(frozen=True)
class Genotypes:
    """One file's samples, and its sites. Any thread may call a batch, which then does its work."""

    source: str
    samples: list[str]
    batches: Iterator[Callable[[], Sites]]
    # How much of the file has been read, from 0 to 1.
    progress: Callable[[], float]


def progress_of(stream: Stream) -> Callable[[], float]:
    return lambda: stream.bytes_read / stream.size if stream.size else 0.0


def ready(sites: Sites) -> Callable[[], Sites]:
    """A batch that has no work left."""
    return lambda: sites


def check_bgzip_is_whole(stream: Stream) -> None:
    """bgzip often ends a block after a record, so only its last, empty block shows the end."""
    if stream.path is None or stream.size is None:
        return
    with open(stream.path, "rb") as file:
        head = file.read(16)
        file.seek(-min(len(_BGZF_END), stream.size), os.SEEK_END)
        if (head[:4], head[12:]) == _BGZF_START and file.read() != _BGZF_END:
            raise stream.error(
                "the file is truncated: bgzip's end mark is missing; copy or make it again"
            )
