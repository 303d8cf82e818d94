"""Taxon names: from a list, a file that was named or one beside the input; and their checks."""

import re
from collections import Counter
from collections.abc import Iterable
from contextlib import closing
from pathlib import Path
from typing import Any

from ninja_py.errors import InputError
from ninja_py.formats.settings import ReadSettings
from ninja_py.formats.text.stream import Stream
from ninja_py.sizes import MAX_NAME_BYTES

# sourmash writes the first and PLINK the second.
_NEIGHBOURS = (".labels.txt", ".id")
COMPRESSED = (".gz", ".bz2", ".xz", ".zst")


def find_names(matrix: Path | None, settings: ReadSettings) -> list[str] | None:
    if isinstance(settings.names, list):
        return settings.names
    beside = []
    if matrix is not None:
        stems = (matrix, uncompressed(matrix))
        beside = [Path(f"{stem}{suffix}") for stem in stems for suffix in _NEIGHBOURS]
    path = settings.names or next(filter(Path.is_file, beside), None)
    return None if path is None else _read(path, settings)


def uncompressed(path: Path) -> Path:
    return path.with_suffix("") if path.suffix.lower() in COMPRESSED else path


def format_ending(path: Path | None) -> str:
    """That which tells an output's format: before a compressor's, and in lower case."""
    return uncompressed(path).suffix.lower() if path else ""


def given_names(source: str, own: list[str], settings: ReadSettings) -> list[str]:
    """The input's own names, unless --names replaces them."""
    names = find_names(None, settings)
    if names is not None:
        check_count(source, names, len(own))
    return own if names is None else names


def as_names(source: str, labels: Iterable[Any]) -> list[str]:
    """A program's labels, which may be bytes or numbers, as text."""
    try:
        return [label.decode() if isinstance(label, bytes) else str(label) for label in labels]
    except UnicodeDecodeError as error:
        raise InputError(
            f"{source}: the name {error.object!r} is not UTF-8; decode it first"
        ) from None
    except TypeError:
        raise InputError(f"{source}: its names are {labels!r:.60}; give a list of them") from None


def no_names(source: str) -> InputError:
    return InputError(
        f"{source}: the matrix holds no names; give them with --names FILE, one a line"
    )


def check_count(source: str, names: list[str], n: int) -> None:
    if len(names) != n:
        raise InputError(
            f"{source}: the input has {n:,} taxa but there are {len(names):,} names; "
            "give the right ones with --names FILE, one a line"
        )


def checked_names(source: str, names: list[str], rename_duplicates: bool | None) -> list[str]:
    """The names, each fit for a tree and different from the others.

    `rename_duplicates` is None where the command has no such option.
    """
    for number, name in enumerate(names, 1):
        if not name:
            raise InputError(
                f"{source}: taxon {number} has an empty name; give it one, or use --names FILE"
            )
        if len(name) > MAX_NAME_BYTES or "\0" in name or "\n" in name or "\r" in name:
            raise InputError(
                f"{source}: the name of taxon {number}, {name[:60]!r}, holds a line break or a "
                f"NUL, or is over the limit of {MAX_NAME_BYTES:,} bytes; rename it"
            )
    taken = set(names)
    if len(taken) == len(names):
        return names
    copies: Counter[str] = Counter()
    unique = []
    for number, name in enumerate(names, 1):
        copies[name] += 1
        if copies[name] > 1 and not rename_duplicates:
            raise InputError(
                f"{source}: duplicate name {name!r} (taxa {names.index(name) + 1} and {number}); "
                "rename one"
                + ("" if rename_duplicates is None else ", or use --duplicate-names rename")
            )
        while copies[name] > 1 and f"{name}_{copies[name]}" in taken:
            copies[name] += 1
        unique.append(name if copies[name] == 1 else f"{name}_{copies[name]}")
        taken.add(unique[-1])
    return unique


def looks_like_formula(name: str) -> bool:
    """In a table such a name stands after an apostrophe, or a spreadsheet would run it."""
    return re.match(r"[\s']*[=+\-@]", name) is not None


def plink_names(source: str, ids: list[tuple[str, ...]], settings: ReadSettings) -> list[str]:
    """The IIDs; or FID_IID, as PLINK itself writes, if an IID is unique only in its family."""
    individuals = [both[-1] for both in ids]
    if len(set(individuals)) == len(set(ids)):
        return individuals
    names = ["_".join(both) for both in ids]
    settings.monitor.note(
        f"{source}: some IIDs occur in several families, so the samples are named FID_IID, "
        f"such as {names[0]!r}"
    )
    return names


def _read(path: Path, settings: ReadSettings) -> list[str]:
    with closing(Stream(str(path), settings.monitor, settings.budget, settings)) as stream:
        lines = [(number, line.strip()) for number, line in stream.lines() if line]
    if path.suffix != ".id":
        return [stream.decode_name(line, number) for number, line in lines]
    # Each line holds a family and a sample, or a sample alone; PLINK 2 adds a header.
    header = lines[0][1].split()[0] if lines else b""
    columns = 1 if header == b"#IID" else 2
    ids = [
        tuple(stream.decode_name(word, number) for word in line.split()[:columns])
        for number, line in lines[header in (b"#FID", b"#IID") :]
    ]
    return plink_names(str(path), ids, settings)
