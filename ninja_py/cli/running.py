"""What all commands share: a display, signals, and turning failures into exit codes."""

import errno
import gc
import os
import signal
import sys
from collections.abc import Iterator
from contextlib import ExitStack, contextmanager

from ninja_py.cli.display import displayed, say
from ninja_py.cli.ulimit import check_room_to_load, minding_ulimit
from ninja_py.errors import Interrupted, NinjaError, OptionError, ResourceError
from ninja_py.monitor import Monitor

BAD_INPUT, BAD_USAGE, STOPPED = 1, 2, 75

_REMEDIES = {
    errno.ENOSPC: "make room",
    errno.EDQUOT: "make room within your quota",
    errno.EFBIG: "raise the limit on file size",
    errno.ENOENT: "check the name",
    errno.EACCES: "check the permissions",
    errno.EBADF: "standard output may be closed",
    errno.ENOMEM: "give a lower --memory",
}


@contextmanager
def own_process() -> Iterator[None]:
    """Around all that a command does, the parsing of its arguments included."""
    _fill_closed_streams()
    # We use no BLAS, whose idle threads would cost start-up time and address space.
    os.environ.setdefault("OPENBLAS_NUM_THREADS", "1")
    # numba's compiler would import all of scipy.linalg, only to learn whether there is one.
    sys.modules.setdefault("scipy.linalg.cython_blas", None)  # type: ignore[arg-type]
    # Imports make many objects that never die; looking them over, at exit too, is wasted time.
    gc.set_threshold(200_000)
    try:
        yield
    finally:
        gc.freeze()


def _fill_closed_streams() -> None:
    """Keep our files from taking the numbers of closed streams, and so what is meant for those."""
    if sys.stdin is None:
        sys.stdin = os.fdopen(os.open(os.devnull, os.O_RDONLY))
    if sys.stdout is None:
        # For reading, so that a result which is sent there fails, and is not lost in silence.
        sys.stdout = os.fdopen(os.open(os.devnull, os.O_RDONLY), "w")
    if sys.stderr is None:
        sys.stderr = os.fdopen(os.open(os.devnull, os.O_WRONLY), "w")


@contextmanager
def exit_codes(loads_libraries: bool = True) -> Iterator[None]:
    """Turn each expected failure into one message and its exit code."""
    try:
        if loads_libraries:
            check_room_to_load()
        with minding_ulimit(), _flushing_output():
            yield
    except Interrupted as stop:
        say(f"ninja-py: {stop}{_how_to_go_on(stop) or '; nothing was saved, so run it again'}")
        sys.exit(STOPPED)
    except NinjaError as error:
        advice = _how_to_go_on(error) if isinstance(error, ResourceError) else ""
        say(f"ninja-py: error: {error}{advice}")
        sys.exit(BAD_USAGE if isinstance(error, OptionError) else BAD_INPUT)
    except BrokenPipeError:
        # Whoever read our output has had enough.
        _drop_unwritten_output()
        sys.exit(BAD_INPUT)
    except OSError as error:
        _drop_unwritten_output()
        place = f"{error.filename}: " if error.filename else ""
        remedy = _REMEDIES.get(error.errno or 0, "mend that and try again")
        say(f"ninja-py: error: {place}{error.strerror or error}; {remedy}{_how_to_go_on(error)}")
        sys.exit(BAD_INPUT)
    except MemoryError as error:
        say(f"ninja-py: error: out of memory; give a lower --memory{_how_to_go_on(error)}")
        sys.exit(BAD_INPUT)


@contextmanager
def _flushing_output() -> Iterator[None]:
    """What was printed may fail to arrive, and a command has not succeeded until it has."""
    try:
        yield
    except SystemExit:
        sys.stdout.flush()
        raise
    sys.stdout.flush()


def _drop_unwritten_output() -> None:
    """Python would try it again at exit, and complain."""
    try:
        sys.stdout.flush()
    except OSError:
        os.dup2(os.open(os.devnull, os.O_WRONLY), sys.stdout.fileno())


def _how_to_go_on(failure: BaseException) -> str:
    advice = getattr(failure, "how_to_go_on", None)
    return f". To go on, {advice}" if advice else ""


@contextmanager
def running(quiet: bool) -> Iterator[Monitor]:
    """A display; and signals ask the job to save and stop. The library leaves them alone."""

    def request_stop(number: int, _: object) -> None:
        monitor.stop_requested = True
        monitor.signals.append(number)
        if number == signal.SIGINT:
            # A second Ctrl-C ends the process at once; the last checkpoint survives that too.
            signal.signal(signal.SIGINT, signal.SIG_DFL)

    with displayed(quiet) as monitor, ExitStack() as handlers:
        for number in (signal.SIGINT, signal.SIGTERM, signal.SIGUSR1):
            handlers.callback(signal.signal, number, signal.signal(number, request_stop))
        yield monitor
