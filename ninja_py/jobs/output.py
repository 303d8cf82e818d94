"""Where a result goes: a file that appears whole or not at all, or a stream that is added to."""

import os
import re
import sys
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import BinaryIO, cast

from ninja_py.jobs.terminal import PrintableWriter
from ninja_py.storage.durable import atomic_write, naming

STANDARD_OUTPUT = Path("/dev/stdout")
_STANDARD_STREAMS = {"/dev/stdin": 0, "/dev/stdout": 1, "/dev/stderr": 2}
_MOST_LINKS = 40


@contextmanager
def opened_output(output: Path | None) -> Iterator[BinaryIO]:
    """None is standard output. A terminal is sent only printable text."""
    with _opened(output) as file:
        yield cast(BinaryIO, PrintableWriter(file)) if file.isatty() else file


def write_text(text: str, output: Path | None) -> None:
    with opened_output(output) as file:
        file.write(text.encode())


def descriptor_named(path: Path) -> int | None:
    """Which of our open descriptors a path such as /dev/stdout stands for, through any links."""
    for _ in range(_MOST_LINKS):
        name = os.path.join(os.path.realpath(path.parent), path.name)
        if name in _STANDARD_STREAMS:
            return _STANDARD_STREAMS[name]
        if match := re.fullmatch(rf"/(?:dev|proc/{os.getpid()}(?:/task/\d+)?)/fd/(\d+)", name):
            return int(match[1])
        if not path.is_symlink():
            break
        path = path.parent / path.readlink()
    return None


def is_stream(path: Path) -> bool:
    """Whether writing there adds to a descriptor, a pipe or a device, and replaces nothing."""
    if descriptor_named(path) is not None:
        return True
    return path.exists() and not path.is_file() and not path.is_dir()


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
