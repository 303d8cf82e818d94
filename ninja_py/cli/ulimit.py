"""One message for all the ways in which `ulimit -v` or `ulimit -d` stops a command."""

import errno
import resource
from collections.abc import Iterator
from contextlib import contextmanager

from ninja_py.errors import ResourceError
from ninja_py.sizes import MIB, format_size

# Below these our libraries fail as they load, some by ending the process with a word of their own.
_LEAST_TO_LOAD = {"-v": (resource.RLIMIT_AS, 256 * MIB), "-d": (resource.RLIMIT_DATA, 128 * MIB)}
_ENOUGH_FOR_A_SMALL_JOB = 1200 * MIB


def check_room_to_load() -> None:
    for flag, (kind, least) in _LEAST_TO_LOAD.items():
        if 0 <= (limit := resource.getrlimit(kind)[0]) < least:
            raise _too_low(flag, limit)


@contextmanager
def minding_ulimit() -> Iterator[None]:
    """Under such a limit, blame it for a library that cannot be mapped, and the like."""
    try:
        yield
    except (ImportError, MemoryError, OSError, RuntimeError) as failure:
        for flag, (kind, _) in _LEAST_TO_LOAD.items():
            if (limit := resource.getrlimit(kind)[0]) >= 0 and _is_for_lack_of_memory(failure):
                error = _too_low(flag, limit)
                vars(error).update(vars(failure))
                raise error from failure
        raise


def _is_for_lack_of_memory(failure: BaseException | None) -> bool:
    while failure is not None:
        signs = ("failed to map segment", "cannot allocate memory", "can't start new thread")
        if isinstance(failure, MemoryError) or getattr(failure, "errno", 0) == errno.ENOMEM:
            return True
        if any(sign in str(failure).lower() for sign in signs):
            return True
        failure = failure.__cause__ or failure.__context__
    return False


def _too_low(flag: str, limit: int) -> ResourceError:
    enough = max(_ENOUGH_FOR_A_SMALL_JOB, 2 * limit)
    return ResourceError(
        f"ulimit {flag} allows {format_size(limit)}, which is too little; "
        f"raise it to {format_size(enough)} or more (ulimit {flag} {enough // 1024})"
    )
