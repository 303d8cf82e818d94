"""Moving a finished store out of the work directory, in place of an earlier one."""

import errno
import json
import os
import shutil
from pathlib import Path

from ninja_py.errors import InputError
from ninja_py.inputs.base import Leaves
from ninja_py.jobs.workdir import BLOCKS, LEAVES, READING
from ninja_py.jobs.workspace import Workspace
from ninja_py.storage.backends import VERSION_ATTRIBUTE, remove
from ninja_py.storage.durable import naming, partial_name, sync_path


def publish_store(leaves: Leaves, output: Path, workspace: Workspace) -> None:
    with workspace.monitor.phase("writing", silent=True):
        leaves.commit()
        backend, path = workspace.store_path(LEAVES)
        # From here the store no longer is what the saved progress says.
        workspace.workdir.delete(BLOCKS, READING)
        backend.add_names(path, leaves.names)
        check_replaceable(output)
        arriving, leaving = partial_name(output), partial_name(output)
        try:
            with naming(output):
                _move(path, arriving)
                if output.is_dir():
                    os.replace(output, leaving)
                os.replace(arriving, output)
        finally:
            if leaving.exists() and not output.exists():
                os.replace(leaving, output)
            remove(arriving)
            remove(leaving)
        sync_path(output.parent)


def _move(source: Path, target: Path) -> None:
    try:
        os.replace(source, target)
    except OSError as error:
        if error.errno != errno.EXDEV:
            raise
        shutil.move(source, target)
        for path in (target, *target.rglob("*")):
            sync_path(path)


def check_replaceable(output: Path) -> None:
    """A folder is replaced only if it is a store of ours with nothing added."""
    if not output.is_dir():
        if output.exists() and output.suffix.lower() == ".zarr":
            raise InputError(f"{output}: this is a file, not a zarr store; choose another name")
        return
    try:
        is_ours = VERSION_ATTRIBUTE in json.loads((output / "zarr.json").read_bytes())["attributes"]
    except (OSError, ValueError, KeyError, TypeError):
        is_ours = False
    entries = set(os.listdir(output))
    if entries and not (is_ours and entries <= {"zarr.json", "distances", "names"}):
        raise InputError(
            f"{output}: this folder holds files that we did not write; "
            "move it away, or choose another name"
        )
