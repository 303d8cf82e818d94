"""How a running job tells of its progress, and learns that it should stop."""

import time
from collections import Counter
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from dataclasses import dataclass
from typing import Any

from ninja_py.errors import Interrupted


@dataclass(frozen=True)
class Progress:
    """How far one phase has come. `total` and `seconds_left` are None where unknown."""

    phase: str
    done: int
    total: int | None
    seconds_left: float | None


@dataclass
class _Phase:
    name: str
    total: int | None
    began: float
    done: int
    easing: float
    # The time and the steps done from which the pace is measured. A first step is no guide.
    paced_from: tuple[float, int] | None = None

    def seconds_left(self, now: float) -> float | None:
        then, done_then = self.paced_from = self.paced_from or (now, self.done)
        if self.total and self.done >= self.total:
            return 0.0
        if not self.total or self.done <= done_then:
            return None
        at_first, left = ((self.total - done) ** self.easing for done in (done_then, self.done))
        return (now - then) * left / (at_first - left)

    def skip(self, seconds: float) -> None:
        """So long was spent on something else."""
        self.began += seconds
        if self.paced_from:
            self.paced_from = self.paced_from[0] + seconds, self.paced_from[1]


class Monitor:
    """Times the phases of one job, keeps its counters and passes its news on."""

    def __init__(
        self,
        on_progress: Callable[[Progress], None] | None = None,
        on_note: Callable[[str], None] | None = None,
        on_warning: Callable[[str], None] | None = None,
    ) -> None:
        self.listeners = [on_progress] if on_progress else []
        self.seconds: dict[str, float] = {}
        self.counts: Counter[str] = Counter()
        # What the plan chose, for the report.
        self.choices: dict[str, int | str] = {}
        # What else the report tells of, such as lists of names that a message has no room for.
        self.findings: dict[str, Any] = {}
        # Why each taxon that the result lacks was left out.
        self.left_out: dict[str, str] = {}
        # For a report, the SHA-256 of each input that can be read only once.
        self.checksums_of_pipes: dict[str, str] | None = None
        self.began = time.monotonic()
        self.stop_requested = False
        self.seconds_between_updates = 0.1
        self.signals: list[int] = []
        self.warnings: list[str] = []
        self._on_note, self._on_warning = on_note, on_warning or on_note
        self._phases: list[_Phase] = []
        self._next_update = 0.0

    def silent(self) -> "Monitor":
        """A monitor for a step within a phase: it shows nothing of its own, but stops with us."""
        inner = Monitor()

        def keep_up(_: Progress) -> None:
            inner.stop_requested = self.stop_requested
            self.update(self._phases[-1].done)

        inner.listeners.append(keep_up)
        return inner

    def note(self, message: str) -> None:
        if self._on_note:
            self._on_note(message)

    def warn(self, message: str) -> None:
        """Something that may make the result mislead; it is shown even by a quiet job."""
        if message in self.warnings:
            return
        self.warnings.append(message)
        if self._on_warning:
            self._on_warning(f"Warning: {message}")

    @contextmanager
    def phase(
        self, name: str, total: int | None = None, done: int = 0, silent: bool = False,
        easing: float = 1.0,
    ) -> Iterator[None]:  # fmt: skip
        """Time a phase. The time of one that runs inside it is not counted twice.

        The time left is taken to go as the steps left to the power of `easing`.
        """
        self._phases.append(_Phase(name, total, time.monotonic(), done, easing))
        if not silent:
            self._announce(Progress(name, done, total, None))
        try:
            yield
        finally:
            spent = time.monotonic() - self._phases.pop().began
            self.add_seconds(name, spent)
            for outer in self._phases:
                outer.skip(spent)
        if not silent:
            self._announce(Progress(name, total or 0, total or 0, 0.0))

    def forget_pace(self) -> None:
        """Compiling has held the job up, which says nothing of the time that is left."""
        for phase in self._phases:
            phase.paced_from = None

    def forget_results(self) -> None:
        """The job starts again."""
        for found in (self.counts, self.warnings, self.findings, self.left_out):
            found.clear()

    def add_seconds(self, name: str, spent: float) -> None:
        self.seconds[name] = self.seconds.get(name, 0.0) + spent

    def update(self, done: int) -> None:
        """Report progress from a phase that saves its own state before it stops."""
        now, phase = time.monotonic(), self._phases[-1]
        phase.done = done
        if now < self._next_update:
            return
        self._next_update = now + self.seconds_between_updates
        self._announce(Progress(phase.name, done, phase.total, phase.seconds_left(now)))

    def advance(self, done: int) -> None:
        """Report progress from a place where the job may stop with nothing to save."""
        self.update(done)
        self.stop_if_requested()

    def stop_if_requested(self) -> None:
        if self.stop_requested:
            raise Interrupted("stopped by a signal")

    def _announce(self, progress: Progress) -> None:
        for listener in self.listeners:
            listener(progress)
