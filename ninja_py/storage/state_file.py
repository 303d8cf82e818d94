"""Named arrays in one checksummed file: a zip of `.npy` members, which `numpy.load` opens.

An array may be added in several parts, so that a large one never has to be in memory whole.
"""

import json
import zipfile
from collections import Counter
from collections.abc import Iterator
from contextlib import ExitStack, contextmanager
from pathlib import Path
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from ninja_py.arrays import Array
from ninja_py.durable import atomic_write
from ninja_py.errors import StaleWork, input_changed

_MANIFEST = "manifest.json"


class StateWriter:
    """Writes a state file. Nothing replaces the old one until the `with` block ends well."""

    def __init__(self, path: Path) -> None:
        self.facts: dict[str, Any] = {}
        self._parts: Counter[str] = Counter()
        with ExitStack() as stack:
            file = stack.enter_context(atomic_write(path))
            self._zip = stack.enter_context(zipfile.ZipFile(file, "w"))
            self._closing = stack.pop_all()

    def add(self, name: str, part: ArrayLike) -> None:
        with self._zip.open(f"{name}.{self._parts[name]}.npy", "w", force_zip64=True) as member:
            np.lib.format.write_array(member, np.asarray(part), allow_pickle=False)
        self._parts[name] += 1

    def __enter__(self) -> "StateWriter":
        return self

    def __exit__(self, *failure: Any) -> None:
        if failure[0] is not None:
            self._closing.__exit__(*failure)
            return
        with self._closing:
            self._zip.writestr(_MANIFEST, json.dumps({"parts": self._parts, "facts": self.facts}))


class StateReader:
    """Reads a state file, checking each member against its checksum."""

    def __init__(self, path: Path) -> None:
        self._path = path
        with self._noticing_damage():
            self._zip = zipfile.ZipFile(path)
            manifest = json.loads(self._zip.read(_MANIFEST))
        self.facts: dict[str, Any] = manifest["facts"]
        self._parts: dict[str, int] = manifest["parts"]
        self._supplied: dict[str, Array] = {}

    def supply(self, name: str, array: Array) -> None:
        """Stand in for an array that the file lacks."""
        self._supplied[name] = array

    def check_input(self, digest: str, source: str) -> None:
        """Refuse state that was saved for another input than the one with this digest."""
        if self.facts["digest"] != digest:
            raise input_changed(source)

    def parts(self, name: str) -> Iterator[Array]:
        for number in range(self._parts.get(name, 0)):
            with self._noticing_damage(), self._zip.open(f"{name}.{number}.npy") as member:
                part = np.lib.format.read_array(member, allow_pickle=False)
                # The checksum is compared only at the member's end.
                if member.read():
                    raise ValueError("bytes are left over")
            yield part

    def __contains__(self, name: str) -> bool:
        return name in self._parts

    def __getitem__(self, name: str) -> Array:
        if name in self._supplied:
            return self._supplied[name]
        return np.concatenate(list(self.parts(name)))

    def __enter__(self) -> "StateReader":
        return self

    def __exit__(self, *_: Any) -> None:
        self._zip.close()

    @contextmanager
    def _noticing_damage(self) -> Iterator[None]:
        try:
            yield
        except Exception as error:  # zipfile and numpy fail in many ways on garbled bytes.
            raise damaged(self._path, str(error)) from error


def damaged(path: Path | str, cause: str) -> StaleWork:
    return StaleWork(
        f"{path}: saved state is damaged ({cause}); delete the work directory and start again"
    )
