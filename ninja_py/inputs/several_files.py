"""Further files that make one input with the first."""

import os
from collections import Counter
from collections.abc import Iterator
from contextlib import ExitStack
from dataclasses import replace
from typing import Any

from ninja_py.errors import InputError
from ninja_py.formats.recognise import recognise
from ninja_py.formats.settings import ReadSettings
from ninja_py.registry.entries import load
from ninja_py.registry.formats import KINDS


def all_files(first: Any, kind: str, settings: ReadSettings) -> Iterator[Any]:
    """What the reader of each gives. Each is open only for its turn, as there may be thousands."""
    more = settings.more_sources
    paths = Counter(os.path.realpath(path) for path in (first.source, *more))
    if twice := [path for path in more if paths[os.path.realpath(path)] > 1]:
        raise InputError(f"{twice[0]}: this file is given twice; give each once")
    yield first
    for path in more:
        with ExitStack() as stack:
            own_settings = replace(settings, stack=stack)
            found, source = recognise(path, own_settings)
            if found.kind != kind:
                raise InputError(
                    f"{path}: this is not {KINDS[kind].description}, as {first.source} is, but "
                    f"seems to be {KINDS[found.kind].description}; give files of one kind, and "
                    "name the output with -o"
                )
            yield load(found.reader)(source, own_settings)
