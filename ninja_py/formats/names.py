"""The names of a matrix that holds none: from a list, a file that was named, or one beside it."""

from contextlib import closing
from pathlib import Path

from ninja_py.errors import InputError
from ninja_py.formats.settings import ReadSettings
from ninja_py.formats.stream import Stream

# sourmash writes the first and PLINK the second.
_NEIGHBOURS = (".labels.txt", ".id")
_COMPRESSED = (".gz", ".bz2", ".xz", ".zst")


def find_names(matrix: Path | None, settings: ReadSettings) -> list[str] | None:
    if isinstance(settings.names, list):
        return settings.names
    beside = []
    if matrix is not None:
        stems = [matrix, *([matrix.with_suffix("")] if matrix.suffix in _COMPRESSED else [])]
        beside = [Path(f"{stem}{suffix}") for stem in stems for suffix in _NEIGHBOURS]
    path = settings.names or next(filter(Path.is_file, beside), None)
    return None if path is None else _read(path, settings)


def given_names(source: str, own: list[str], settings: ReadSettings) -> list[str]:
    """The input's own names, unless --names replaces them."""
    names = find_names(None, settings)
    if names is not None:
        check_count(source, names, len(own))
    return own if names is None else names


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


def _read(path: Path, settings: ReadSettings) -> list[str]:
    with closing(Stream(str(path), settings.monitor)) as stream:
        lines = [(number, line.strip()) for number, line in stream.lines() if line.strip()]
        if path.suffix == ".id":
            # A family and a sample on each line; PLINK 2 adds a header.
            has_header = bool(lines) and lines[0][1].startswith((b"#FID", b"#IID"))
            lines = [(number, line.split()[:2][-1]) for number, line in lines[has_header:]]
        return [stream.decode_name(line, number) for number, line in lines]
