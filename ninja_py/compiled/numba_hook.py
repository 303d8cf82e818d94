"""Plugs our cache into numba. Every private name that the cache needs is used here, and only here.

Any of them may change with numba. Then kernels are compiled as if there were no cache.
"""

import inspect
import pickle
from typing import Any

from numba.core import serialize, sigutils
from numba.core.caching import NullCache
from numba.core.compiler import CompileResult
from numba.core.runtime import rtsys

from ninja_py.compiled.cache import KernelCache

for _method in (NullCache.load_overload, NullCache.save_overload):
    # Raises TypeError if numba calls them in another way than `_Hook` expects.
    inspect.signature(_method).bind("self", "signature", "context or result")


def attach(cache: KernelCache, dispatcher: Any) -> None:
    if not isinstance(dispatcher._cache, NullCache):
        raise TypeError("a dispatcher keeps its cache in another form")
    dispatcher._cache = _Hook(cache)


def forget_code(dispatcher: Any) -> None:
    dispatcher._reset_overloads()


class _Hook(NullCache):
    def __init__(self, cache: KernelCache) -> None:
        self._cache = cache

    def load_overload(self, signature: Any, context: Any) -> Any:
        try:
            if code := self._cache.read(as_text(signature)):
                rtsys.initialize(context)
                return CompileResult._rebuild(_NeverRefreshed(context), *pickle.loads(code))
        except MemoryError:
            raise
        except Exception as error:
            KernelCache.give_up(error)
        return None

    def save_overload(self, signature: Any, result: Any) -> None:
        try:
            is_portable = not result.library.has_dynamic_globals
            code = serialize.dumps(result._reduce()) if is_portable else None
            self._cache.write(as_text(signature), code)
        except MemoryError:
            raise
        except Exception as error:
            KernelCache.give_up(error)


def as_text(signature: Any) -> str:
    return repr(tuple(map(str, sigutils.normalize_signature(signature)[0])))


class _NeverRefreshed:
    """numba's context, without the step that imports the whole compiler."""

    def __init__(self, context: Any) -> None:
        self._context = context

    def __getattr__(self, name: str) -> Any:
        return getattr(self._context, name)

    def refresh(self) -> None:
        pass
