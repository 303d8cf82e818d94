"""BCF, through cyvcf2's binding of htslib."""

import itertools
import os
from collections.abc import Callable, Iterator
from contextlib import closing
from typing import Any

import numpy as np

from ninja_py.arrays import Array
from ninja_py.distances.genotype_slots import MAX_PLOIDY, PAST_THE_PLOIDY
from ninja_py.errors import InputError
from ninja_py.formats.calls.genotypes import (
    BATCH_BYTES,
    Genotypes,
    Sites,
    check_bgzip_is_whole,
    ready,
)
from ninja_py.formats.settings import ReadSettings
from ninja_py.formats.text.stream import Stream
from ninja_py.storage.durable import naming, scratch_file

_MAGIC = b"BCF\x02"


def recognise(stream: Stream, settings: ReadSettings) -> bool:
    return stream.peek(len(_MAGIC)) == _MAGIC


def read(stream: Stream, settings: ReadSettings) -> Genotypes:
    if not recognise(stream, settings):
        raise stream.error(
            f"this is not what --format {settings.options.format} reads; leave it out"
        )
    try:
        import cyvcf2
    except ImportError:
        raise stream.error(
            "reading BCF needs cyvcf2; install it with: pip install 'ninja-py[bcf]', or pipe the "
            "file in through bcftools view"
        ) from None
    check_bgzip_is_whole(stream)
    descriptor = _descriptor(stream, settings)
    size = os.fstat(descriptor).st_size
    # Its own complaints would stand beside our message.
    cyvcf2.cyvcf2.set_htslib_log_level(0)
    try:
        reader = settings.stack.enter_context(closing(cyvcf2.VCF(descriptor)))
        samples = list(reader.samples)
    except Exception as error:  # cyvcf2 raises the base class.
        raise _damaged(stream, error) from error
    return Genotypes(
        stream.name, samples, _batches(stream, reader, len(samples)),
        lambda: os.lseek(descriptor, 0, os.SEEK_CUR) / size,
    )  # fmt: skip


def _descriptor(stream: Stream, settings: ReadSettings) -> int:
    """The file at its start. One that is a pipe, or compressed twice over, is copied first."""
    if stream.path is not None and stream.size is not None:
        file = settings.stack.enter_context(open(stream.path, "rb", buffering=0))  # noqa: SIM115
        if os.pread(file.fileno(), len(_MAGIC), 0) in (_MAGIC, b"\x1f\x8b\x08\x04"):
            return file.fileno()
    copy = settings.stack.enter_context(scratch_file(settings.scratch))
    with naming(settings.scratch), open(copy.fileno(), "wb", closefd=False) as buffered:
        for piece in stream.pieces():
            settings.monitor.stop_if_requested()
            buffered.write(piece)
    copy.seek(0)
    return copy.fileno()


def _batches(stream: Stream, reader: Any, samples: int) -> Iterator[Callable[[], Sites]]:
    most_records = min(BATCH_BYTES // (4 * samples) + 1, 4096)
    records = _records(stream, reader)
    while batch := list(itertools.islice(records, most_records)):
        calls = [call for _, call in batch if call is not None]
        passes = np.array([passed for passed, call in batch if call is not None], np.bool_)
        yield ready(Sites(_stacked(stream, calls, samples), passes, len(batch) - len(calls)))


def _records(stream: Stream, reader: Any) -> Iterator[tuple[bool, Array | None]]:
    """Whether each record passed FILTER, and its `calls[sample, k]`, if it has any."""
    try:
        for record in reader:
            # The last column is the phase.
            calls = record.genotype.array()[:, :-1] if "GT" in record.FORMAT else None
            yield record.FILTER is None, calls
    except Exception as error:
        raise _damaged(stream, error) from error


def _stacked(stream: Stream, calls: list[Array], samples: int) -> Array:
    ploidy = max((call.shape[1] for call in calls), default=1)
    if ploidy > MAX_PLOIDY:
        raise stream.error(f"a site is over the limit of ploidy {MAX_PLOIDY}; leave it out")
    stacked = np.full((len(calls), samples, ploidy), PAST_THE_PLOIDY, np.int16)
    for site, call in zip(stacked, calls, strict=True):
        site[:, : call.shape[1]] = call
    return stacked


def _damaged(stream: Stream, error: Exception) -> InputError:
    return stream.error(f"this BCF is truncated or damaged ({error}); copy or make it again")
