"""The one check of a job's paths, made before any work.

Nothing that is read is written, no two outputs meet, none goes with the work directory, and only
what the user plainly meant is replaced.
"""

import fcntl
import itertools
import os
from collections.abc import Iterable, Sequence
from pathlib import Path

from ninja_py import option_values
from ninja_py.errors import InputError, OptionError
from ninja_py.jobs.outputs.replaceable import check_file_replaceable, check_store_replaceable
from ninja_py.jobs.outputs.tree_files import check_tree_ending
from ninja_py.jobs.outputs.writing import STANDARD_OUTPUT
from ninja_py.jobs.request import Request
from ninja_py.jobs.streams import descriptor_named, is_stream
from ninja_py.jobs.workdir.choice import choose_workdir
from ninja_py.jobs.workdir.directory import is_our_name
from ninja_py.options import OPTIONS
from ninja_py.storage.backends import STORE_KINDS

_WRITTEN_OPTIONS = ("keep_replicates",)
# Readers look beside the input for these: the first are added to its name, and PLINK's take the
# place of its ending.
_ADDED_ENDINGS, _PLINK_ENDINGS = (".labels.txt", ".id"), (".bed", ".bim", ".fam")


def check_paths(request: Request, *also_written: Path) -> None:
    """Check all that the request reads and writes, and what its command writes besides."""
    inputs = files_read(request)
    _refuse_nuls(request.workdir)
    named = [request.output, request.report]
    named += [getattr(request.options, name) for name in _WRITTEN_OPTIONS]
    outputs = [*(Path(path) for path in named if path), *also_written]
    if request.prints_result:
        outputs.append(STANDARD_OUTPUT)
    is_store = request.command == "dist" and request.output is not None
    is_store = is_store and outputs[0].suffix.lower() in STORE_KINDS
    check_outputs(outputs, inputs, store=request.output if is_store else None)
    _check_workdir(choose_workdir(request).path, inputs, outputs)
    if request.workdir:
        _check_can_be_made(request.workdir)
    if request.command == "tree":
        check_tree_ending(request.output)
        if replicates := request.options.keep_replicates:
            check_tree_ending(Path(replicates), writes_nexus=False)


def files_read(request: Request) -> list[Path]:
    """Every file and folder that the job may read, by absolute paths."""
    sources = [each for each in (request.source, *request.more_sources) if isinstance(each, str)]
    found = [_as_input(source) for source in sources]
    found += [beside for source in found for beside in _files_beside(source)]
    found += [
        Path(path)
        for name, option in OPTIONS.items()
        if option.values.metavar == option_values.FILE.metavar and name not in _WRITTEN_OPTIONS
        if isinstance(path := getattr(request.options, name), str)
    ]
    return [*found, *map(_as_input, request.also_read)]


def check_outputs(
    outputs: Sequence[Path], inputs: Iterable[str | Path | None] = (), store: Path | None = None
) -> None:
    """Fail now rather than after hours of work. `store` is the output that is a matrix store."""
    read = [_as_input(source) for source in inputs if source]
    _refuse_nuls(*read, *outputs)
    for output, source in itertools.product(outputs, read):
        # A new file in a folder that is read does it no harm.
        if _is_within(source, output) or (output.exists() and _is_within(output, source)):
            raise _clash(output, "as an input" if _is_same(output, source) else f"in {source}")
    for one, other in itertools.permutations(outputs, 2):
        # What goes to streams follows each other, and nothing is lost.
        if not (is_stream(one) and is_stream(other)) and _is_within(one, other):
            raise _clash(one, "for another output")
    for output in outputs:
        if output == store:
            check_store_replaceable(output)
        elif not is_stream(output):
            check_file_replaceable(output)
        _check_writable(output)


def _refuse_nuls(*paths: Path | None) -> None:
    for path in map(str, paths):
        if "\0" in path:
            raise InputError(f"{path!r}: a path cannot hold a NUL character; check the name")


def _as_input(source: str | Path) -> Path:
    return Path("/dev/stdin" if source == "-" else source).absolute()


def _files_beside(source: Path) -> list[Path]:
    # Without its last ending too, which may be that of a compressor.
    stems = (str(source), os.path.splitext(source)[0])
    endings = (*_ADDED_ENDINGS, *_PLINK_ENDINGS)
    return [path for stem in stems for end in endings if os.path.isfile(path := Path(stem + end))]


def _clash(output: Path, use: str) -> OptionError:
    return OptionError(
        f"{_shown(output)}: the job uses this file already, {use}; choose another name"
    )


def _shown(output: Path) -> str:
    return "standard output" if output == STANDARD_OUTPUT else str(output)


def _real(path: Path) -> Path:
    return Path(os.path.realpath(path))


def _is_same(one: Path, other: Path) -> bool:
    """Whether two names are one file or folder. Terminals and pipes may be shared."""
    # A stream's file may be in a folder that we may not look into, where `Path.exists` raises.
    if os.path.exists(one) and os.path.exists(other):
        return one.samefile(other) and (one.is_file() or one.is_dir())
    return _real(one) == _real(other)


def _is_within(inner: Path, outer: Path) -> bool:
    return any(_is_same(each, outer) for each in (inner, *_real(inner).parents))


def _check_writable(output: Path) -> None:
    if (descriptor := descriptor_named(output)) is not None:
        if not _is_open_for_writing(descriptor):
            raise InputError(f"{_shown(output)} is closed; name a file to write, with -o")
        return
    folder = _real(output).parent if output.is_symlink() else output.parent
    if not folder.is_dir():
        raise InputError(f"{output}: there is no folder {folder}; make it first")
    if output.exists() and not os.access(output, os.W_OK):
        raise InputError(f"{output}: this is write-protected; choose another name, or delete it")
    if not is_stream(output) and not os.access(folder, os.W_OK):
        raise InputError(f"{output}: we may not write in {folder}; choose another folder")
    if _real(output).is_symlink():
        raise InputError(f"{output}: this link leads round in a circle; choose another name")


def _is_open_for_writing(descriptor: int) -> bool:
    try:
        return fcntl.fcntl(descriptor, fcntl.F_GETFL) & os.O_ACCMODE != os.O_RDONLY
    except OSError:
        return False


def _check_workdir(workdir: Path, inputs: list[Path], outputs: list[Path]) -> None:
    for output in outputs:
        if _is_within(workdir, output):
            raise OptionError(
                f"{output}: the work directory, {workdir}, would be in this output's place; "
                "choose another --workdir"
            )
    for path in (*inputs, *outputs):
        # Both the name itself and what it links to would be deleted.
        ends = (_real(path), _real(path.parent) / path.name)
        for each in (step for end in ends for step in (end, *end.parents)):
            if is_our_name(each.name) and _is_same(each.parent, workdir):
                raise OptionError(
                    f"{path}: the job keeps its own {each.name} in the work directory, and "
                    "deletes it at the end; choose another name, or another --workdir"
                )


def _check_can_be_made(workdir: Path) -> None:
    nearest = next(each for each in (workdir, *workdir.absolute().parents) if each.exists())
    if not nearest.is_dir():
        raise InputError(
            f"{nearest}: this is a file, and the work directory needs a folder; "
            "choose another --workdir"
        )
    if not os.access(nearest, os.W_OK):
        raise InputError(f"{workdir}: we may not write in {nearest}; choose another --workdir")
