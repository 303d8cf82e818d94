"""The records that the tables are made of."""

import importlib
from dataclasses import dataclass
from typing import Any, Literal

# "module:attribute", with the module named from within the package.
Reference = str


def load(reference: Reference) -> Any:
    module, attribute = reference.split(":")
    return getattr(importlib.import_module(f"ninja_py.{module}"), attribute)


@dataclass(frozen=True)
class Kind:
    """A kind of input. `input_class(source, content, settings)` is its `inputs.base.Input`."""

    description: str
    input_class: Reference
    takes_several_files: bool = True


@dataclass(frozen=True)
class Format:
    """A way in which one kind of input may be given.

    Both functions take the source and the `ReadSettings`. By `medium`, the source is a `Stream`
    (text and binary), a `Path` (folder), or a program's own object. The reader returns the content
    that its kind's input class takes.
    """

    # For --format. Formats may share a name, and their recognisers then choose among them.
    name: str | None
    kind: str
    reader: Reference
    # None for a format that is read only when --format names it.
    recogniser: Reference | None = None
    medium: Literal["text", "binary", "folder", "object"] = "text"


@dataclass(frozen=True)
class ModelEntry:
    """A distance model for one sort of data: dna, protein, profiles or genotypes."""

    name: str
    data: str
    definition: Reference
    is_default: bool = False
    # Only `ninja-py-classic` asks for an unlisted model.
    is_listed: bool = True
