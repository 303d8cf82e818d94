"""The real command, which sends itself a signal once a phase has come so far.

Usage: python -P signalled.py SIGNAL PHASE SHARE DELAY ARGUMENT...
The signal comes DELAY seconds after SHARE of the phase is done, or at the phase's end if that is
sooner. This file needs nothing else of the tests, so it can drive another checkout too.
"""

import os
import signal
import sys
import threading

from ninja_py.cli.main import main
from ninja_py.monitor import Monitor


def signal_within(number, name, share, delay):
    update, add_seconds = Monitor.update, Monitor.add_seconds
    is_due, unsent, job = threading.Event(), threading.Lock(), os.getpid()

    def send():
        if unsent.acquire(blocking=False):
            os.kill(job, number)

    def after_a_step(monitor, done):
        update(monitor, done)
        phase = monitor._phases[-1]
        if phase.name == name and done >= share * (phase.total or 0) and not is_due.is_set():
            is_due.set()
            threading.Timer(delay, send).start() if delay else send()

    def after_a_phase(monitor, ended, spent):
        add_seconds(monitor, ended, spent)
        if ended == name and is_due.is_set():
            send()

    Monitor.update, Monitor.add_seconds = after_a_step, after_a_phase


if __name__ == "__main__":
    name, phase, share, delay = sys.argv[1:5]
    del sys.argv[1:5]
    signal_within(signal.Signals[name], phase, float(share), float(delay))
    main()
