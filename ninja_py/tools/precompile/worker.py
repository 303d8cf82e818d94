"""One of the processes of `compile`. They share a folder, and each takes what no other has."""

import gc
import sys
import tempfile
from pathlib import Path

from ninja_py.compiled.cache import KernelCache
from ninja_py.compiled.jit import KERNELS, around_compiling
from ninja_py.compiled.numba_hook import as_text, forget_code
from ninja_py.compiled.processors import LEVELS
from ninja_py.tools.precompile.usual_jobs import USUAL_JOBS


def _work(folder: Path, level_to_run: str | None = None) -> None:
    """numba's variables name the target. If this machine may lack it, another level is run."""
    with open(folder / "turns", "ab") as KernelCache.turns:
        if level_to_run:
            _compile_without_running(folder, level_to_run)
        else:
            for number, job in enumerate(USUAL_JOBS):
                if _claim(folder / str(number)):
                    job(folder / str(number))
    KernelCache.turns = None
    for kernel in KERNELS:
        if not all(kernel.kernel_cache.read(as_text(each)) for each in kernel.signatures):
            sys.exit(f"the code of {kernel.__qualname__} could not be kept; is the disk full?")


def _compile_without_running(folder: Path, level_to_run: str) -> None:
    """The jobs run on the other level's code, which shows the kernels and the types they get."""
    KernelCache.serving = [LEVELS[level_to_run]]
    with around_compiling(lambda: sys.exit("some code is missing from the cache"), lambda: None):
        for job in USUAL_JOBS:
            job(Path(tempfile.mkdtemp(dir=folder)))
    KernelCache.serving = None
    wanted = [(kernel, signature) for kernel in KERNELS for signature in kernel.signatures]
    for kernel in KERNELS:
        forget_code(kernel)
    for kernel, signature in wanted:
        if _claim(folder / kernel.kernel_cache.entry_name(as_text(signature))):
            kernel.compile(signature)


def _claim(task: Path) -> bool:
    try:
        task.mkdir()
    except FileExistsError:
        return False
    return True


if __name__ == "__main__":
    gc.set_threshold(200_000)
    _work(Path(sys.argv[1]), *sys.argv[2:])
