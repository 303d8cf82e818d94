"""Turning signals into a request to save and stop. Only the commands do this, never the library."""

import signal
from collections.abc import Iterator
from contextlib import contextmanager

from ninja_py.monitor import Monitor

STOP_SIGNALS = (signal.SIGINT, signal.SIGTERM, signal.SIGUSR1)


@contextmanager
def stop_on_signals(monitor: Monitor) -> Iterator[None]:
    def request_stop(number: int, _: object) -> None:
        monitor.stop_requested = True
        monitor.signals.append(number)
        if number == signal.SIGINT:
            # A second Ctrl-C ends the process at once; the last checkpoint survives that too.
            signal.signal(signal.SIGINT, signal.SIG_DFL)

    earlier = {number: signal.signal(number, request_stop) for number in STOP_SIGNALS}
    try:
        yield
    finally:
        for number, handler in earlier.items():
            signal.signal(number, handler)
