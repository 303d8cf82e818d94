"""Waiting for a state, never for a time."""

import time

_SECONDS_TO_GIVE_UP = 500


def until(condition, pause=0.02):
    """The first true value that `condition` returns."""
    deadline = time.monotonic() + _SECONDS_TO_GIVE_UP
    while not (found := condition()):
        assert time.monotonic() < deadline, "the state that was waited for never came"
        time.sleep(pause)
    return found
