"""What all commands share: a display, signals, and turning failures into exit codes."""

import errno
import gc
import os
import shlex
import sys
from collections.abc import Iterator
from contextlib import contextmanager

from ninja_py.cli.display import displayed, say
from ninja_py.errors import Interrupted, NinjaError, OptionError
from ninja_py.jobs.signals import stop_on_signals
from ninja_py.monitor import Monitor

BAD_INPUT, BAD_USAGE, STOPPED = 1, 2, 75

_REMEDIES = {
    errno.ENOSPC: "make room",
    errno.EDQUOT: "make room within your quota",
    errno.EFBIG: "raise the limit on file size",
    errno.ENOENT: "check the name",
    errno.EACCES: "check the permissions",
}


@contextmanager
def tuned_interpreter() -> Iterator[None]:
    # We use no BLAS, whose idle threads would cost start-up time and address space.
    os.environ.setdefault("OPENBLAS_NUM_THREADS", "1")
    # Imports make many objects that never die; looking them over, at exit too, is wasted time.
    gc.set_threshold(200_000)
    try:
        yield
    finally:
        gc.freeze()


@contextmanager
def exit_codes() -> Iterator[None]:
    try:
        yield
    except Interrupted as stop:
        say(f"ninja-py: {stop}{_how_to_go_on(stop) or '; nothing was saved, so run it again'}")
        sys.exit(STOPPED)
    except NinjaError as error:
        say(f"ninja-py: error: {error}")
        sys.exit(BAD_USAGE if isinstance(error, OptionError) else BAD_INPUT)
    except BrokenPipeError:
        # Whoever read our output has had enough; keep Python from complaining at exit.
        os.dup2(os.open(os.devnull, os.O_WRONLY), sys.stdout.fileno())
        sys.exit(BAD_INPUT)
    except OSError as error:
        place = f"{error.filename}: " if error.filename else ""
        remedy = _REMEDIES.get(error.errno or 0, "mend that and try again")
        say(f"ninja-py: error: {place}{error.strerror or error}; {remedy}{_how_to_go_on(error)}")
        sys.exit(BAD_INPUT)
    except MemoryError as error:
        say(f"ninja-py: error: out of memory; give a lower --memory{_how_to_go_on(error)}")
        sys.exit(BAD_INPUT)


def _how_to_go_on(failure: BaseException) -> str:
    workdir = getattr(failure, "workdir", None)
    if workdir is None:
        return ""
    return (
        f". To go on, run the same command again, or: ninja-py resume {shlex.quote(str(workdir))}"
    )


@contextmanager
def running(quiet: bool) -> Iterator[Monitor]:
    """The frame of every command that does heavy work."""
    with exit_codes(), displayed(quiet) as monitor, stop_on_signals(monitor):
        from ninja_py.compiled.jit import on_first_compile

        with on_first_compile(
            lambda: monitor.note("Compiling for this machine; later runs skip this")
        ):
            yield monitor
