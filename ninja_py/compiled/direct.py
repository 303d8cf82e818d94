"""Calling a kernel without numba's dispatch, which can cost eight times the rest of a call.

It goes through every field of every argument, to find the code for their types.
"""

from collections.abc import Callable
from typing import Any

import numba

# So many calls cost about as much as finding the code in Python does.
_CALLS_TO_REPAY = 50


def with_fixed_types(compiled: Any) -> Callable[..., Any]:
    """The kernel, for a caller whose arguments have the same types at every call.

    Only under NUMBA_BOUNDSCHECK=1 is that checked.
    """
    entry, calls_to_go = None, _CALLS_TO_REPAY

    def entry_for(arguments: tuple[Any, ...]) -> Any:
        return compiled.compile(tuple(map(numba.typeof, arguments)))

    def call(*arguments: Any) -> Any:
        nonlocal entry, calls_to_go
        if entry is None:
            calls_to_go -= 1
            if calls_to_go > 0:
                return compiled(*arguments)
            entry = entry_for(arguments)
        return entry(*arguments)

    def call_after_checking(*arguments: Any) -> Any:
        nonlocal entry
        found = entry_for(arguments)
        if entry is not None and entry is not found:
            raise TypeError(f"{compiled.__name__} was given other types than before")
        entry = found
        return entry(*arguments)

    return call_after_checking if numba.config.BOUNDSCHECK else call
