"""Keeping compiled code between runs.

numba's own cache numbers its files in an index, so jobs that start together can load each other's
code. It also imports the whole compiler before it loads anything.
"""

import fcntl
import hashlib
import logging
import os
import zlib
from collections.abc import Callable, Iterator
from contextlib import suppress
from pathlib import Path
from typing import IO, Any, ClassVar

import numba

from ninja_py.compiled.cache_folders import (
    VERSION,
    drop_other_versions,
    readable_roots,
    writable_root,
)
from ninja_py.compiled.cache_key import NoKey, kernel_key
from ninja_py.compiled.processors import Processor, stand_ins, target
from ninja_py.compiled.processors import processor_features as processor_features
from ninja_py.durable import atomic_write

_DIGEST_BYTES = 32


class KernelCache:
    """One checksummed file for each signature of a kernel, put there by a rename."""

    # Set, for all kernels, once numba turns out not to work as `numba_hook` expects.
    is_given_up = False
    # Whose code is loaded, if not that of the target and its level.
    serving: ClassVar[list[Processor] | None] = None
    # Processes that share this file compile nothing twice: each locks a byte for what it compiles.
    turns: ClassVar[IO[bytes] | None] = None

    def __init__(self, function: Callable[..., Any]) -> None:
        self._function = function

    @classmethod
    def give_up(cls, cause: Exception) -> None:
        """Compile without a cache from here on, and say so once."""
        if not cls.is_given_up:
            cls.is_given_up = True
            if cls.turns:
                fcntl.lockf(cls.turns, fcntl.LOCK_UN)
            logging.getLogger("ninja_py").warning(
                "Warning: compiled code cannot be kept with numba %s (%r), so every run compiles "
                "anew. The results are the same; upgrade ninja-py, or install an older numba",
                numba.__version__,
                cause,
            )

    def awaits_its_first_entry(self) -> bool:
        can_be_kept = writable_root() and self._folder_name(target())
        entries = f"{self._function.__qualname__}-*"
        return bool(can_be_kept) and not any(any(each.glob(entries)) for each in self._folders())

    def read(self, signature: str) -> bytes | None:
        """What `write` was given for this signature, if that is there and whole.

        If not, it is the caller's turn to compile it, until it calls `write`.
        """
        code = self._read(signature)
        if code is None and self.turns:
            self._lock(signature, fcntl.LOCK_EX)
            if code := self._read(signature):
                self._lock(signature, fcntl.LOCK_UN)
        return code

    def write(self, signature: str, code: bytes | None) -> None:
        """None for code that cannot be kept."""
        if code and (root := writable_root()) and (name := self._folder_name(target())):
            drop_other_versions(root)
            # A full quota only means compiling again next time.
            with suppress(OSError):
                (root / name).mkdir(exist_ok=True)
                with atomic_write(root / name / self._file_name(signature), sync=False) as file:
                    file.write(hashlib.sha256(code).digest() + code)
        self._lock(signature, fcntl.LOCK_UN)

    def entry_name(self, signature: str) -> str:
        """The same in every process that compiles for this target."""
        return f"{self._folder_name(target())}-{self._file_name(signature)}"

    def _read(self, signature: str) -> bytes | None:
        for folder in self._folders():
            with suppress(OSError):
                content = (folder / self._file_name(signature)).read_bytes()
                if hashlib.sha256(content[_DIGEST_BYTES:]).digest() == content[:_DIGEST_BYTES]:
                    with suppress(OSError):
                        os.utime(folder)
                    return content[_DIGEST_BYTES:]
        return None

    def _lock(self, signature: str, operation: int) -> None:
        if self.turns and not self.is_given_up:
            with suppress(OSError):
                fcntl.lockf(
                    self.turns, operation, 1, zlib.crc32(self.entry_name(signature).encode())
                )

    def _file_name(self, signature: str) -> str:
        digest = hashlib.sha256(signature.encode()).hexdigest()[:20]
        return f"{self._function.__qualname__}-{digest}"

    def _folders(self) -> Iterator[Path]:
        for processor in self.serving or stand_ins(target()):
            if name := self._folder_name(processor):
                yield from (root / name for root in readable_roots())

    def _folder_name(self, processor: Processor) -> str | None:
        """For this version of the kernel on this kind of processor, if it can be kept."""
        with suppress(NoKey):
            return None if self.is_given_up else VERSION + kernel_key(self._function, processor)
        return None
