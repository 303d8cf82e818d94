"""Where a result goes: a file that appears whole or not at all, or standard output."""

import os
import sys
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import Any, BinaryIO

from ninja_py.errors import InputError, OptionError
from ninja_py.jobs.request import Request
from ninja_py.storage.backends import BACKENDS
from ninja_py.storage.durable import atomic_write


@contextmanager
def opened_output(output: Path | None) -> Iterator[BinaryIO]:
    if output is None:
        yield sys.stdout.buffer
        sys.stdout.buffer.flush()
    else:
        with atomic_write(output) as file:
            yield file


def write_text(text: str, output: Path | None) -> None:
    with opened_output(output) as file:
        file.write(text.encode())


def check_paths(request: Request) -> None:
    """Check every file that the job will write, before any work starts."""
    in_use = [request.source, *request.more_sources]
    for output in (request.output, request.report, request.options.keep_replicates):
        if output:
            check_output(Path(output), *in_use)
            in_use.append(output)


def check_output(output: Path, *in_use: Any) -> None:
    """Fail now rather than after hours of work."""
    for other in in_use:
        if isinstance(other, str | Path) and other != "-" and _is_same_file(output, Path(other)):
            raise OptionError(f"{output}: the job uses this file already; choose another name")
    if output.is_dir() and output.suffix != BACKENDS["zarr"].suffix:
        raise InputError(f"{output}: this is a folder; name a file to write")
    if not output.parent.is_dir():
        raise InputError(f"{output}: there is no folder {output.parent}; make it first")
    is_device = output.exists() and not output.is_file() and not output.is_dir()
    if not is_device and not os.access(output.parent, os.W_OK):
        raise InputError(f"{output}: we may not write in {output.parent}; choose another folder")


def _is_same_file(one: Path, other: Path) -> bool:
    if one.exists() and other.exists():
        return one.samefile(other) and not one.is_char_device() and not one.is_fifo()
    return one.resolve() == other.resolve()
