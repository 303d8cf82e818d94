"""Where a result goes: a file that appears whole or not at all, or a stream that is added to."""

import bz2
import functools
import io
import lzma
import os
import sys
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import Any, BinaryIO, cast

import zstandard
from isal import igzip

from ninja_py.durable import atomic_write, naming
from ninja_py.jobs.outputs.terminal import PrintableWriter
from ninja_py.jobs.streams import descriptor_named, is_stream

STANDARD_OUTPUT = Path("/dev/stdout")
# Without a name or a time, one text gives one file. xz's usual preset would take 94M of memory.
_COMPRESSORS: dict[str, Callable[[BinaryIO], Any]] = {
    ".gz": lambda file: igzip.IGzipFile("", "wb", fileobj=file, mtime=0),
    ".bz2": functools.partial(bz2.BZ2File, mode="wb"),
    ".xz": functools.partial(lzma.LZMAFile, mode="wb", preset=1),
    ".zst": lambda file: io.BufferedWriter(zstandard.open(file, "wb", closefd=False)),
}


@contextmanager
def opened_output(output: Path | None) -> Iterator[BinaryIO]:
    """None is standard output. An ending may ask to compress. A terminal gets printable text."""
    with _opened(output) as file:
        if output and (compressor := _COMPRESSORS.get(output.suffix.lower())):
            with compressor(file) as compressing:
                yield compressing
        else:
            yield cast(BinaryIO, PrintableWriter(file)) if file.isatty() else file


def write_text(text: str, output: Path | None) -> None:
    with opened_output(output) as file:
        file.write(text.encode())


@contextmanager
def _opened(output: Path | None) -> Iterator[BinaryIO]:
    if output is None:
        with naming(Path("standard output")):
            yield sys.stdout.buffer
            sys.stdout.buffer.flush()
    elif is_stream(output):
        # Opened anew by its name, the file behind a descriptor would be emptied.
        descriptor = descriptor_named(output)
        with (
            naming(output),
            open(output if descriptor is None else os.dup(descriptor), "wb") as file,
        ):
            yield file
    else:
        with atomic_write(output) as file:
            yield file
