"""The processors that code is compiled for: this very one, or a level that many have reached."""

import functools
from contextlib import suppress
from typing import NamedTuple

import llvmlite.binding
import numba


class Processor(NamedTuple):
    """As LLVM has them. The features are like "+avx2,-avx512f"."""

    name: str
    features: str

    def can_run(self, other: "Processor") -> bool:
        return set(other.features.split(",")) <= set(self.features.split(","))


_V2 = "+cx16,+popcnt,+sahf,+sse3,+sse4.1,+sse4.2,+ssse3"
_V3 = f"{_V2},+avx,+avx2,+bmi,+bmi2,+f16c,+fma,+lzcnt,+movbe,+xsave"
_V4 = f"{_V3},+avx512bw,+avx512cd,+avx512dq,+avx512f,+avx512vl"
# From the lowest up. Each lists all that its name implies, since the list is what is checked.
LEVELS = {
    "SSE4": Processor("x86-64-v2", _V2),
    "AVX2": Processor("x86-64-v3", _V3),
    "AVX-512": Processor("x86-64-v4", _V4),
    # From Ice Lake and Zen 4 on. These count bits and pick bytes in vectors.
    "later AVX-512": Processor("x86-64-v4", f"{_V4},+avx512vbmi,+avx512vbmi2,+avx512vpopcntdq"),
}


@functools.cache
def host() -> Processor:
    features = ""
    with suppress(RuntimeError):
        features = llvmlite.binding.get_host_cpu_features().flatten()
    return Processor(llvmlite.binding.get_host_cpu_name(), features)


def target() -> Processor:
    """What numba compiles for: the host, unless its variables name another."""
    name, features = numba.config.CPU_NAME, numba.config.CPU_FEATURES
    return Processor(name or host().name, host().features if features is None else features)


def processor_features() -> str:
    return target().features


def stand_ins(processor: Processor) -> list[Processor]:
    """Those whose code it takes: itself, and its highest level. A lower one's would be slower."""
    return [processor, *[level for level in LEVELS.values() if processor.can_run(level)][-1:]]
