"""Counts the failures of each step of the control loop, and decides when bidding must stop."""

import logging
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from dataclasses import dataclass

log = logging.getLogger(__name__)

FAILURES_THAT_STOP = 3
RECOVERY_SECONDS = 5.0
"""Bidding resumes once the step has worked again, and has not failed for this long."""
_MEMORY_SECONDS = 60.0
"""Failures count for this long. So a step that fails only while bidding stops it again at once."""


@dataclass
class _Failures:
    """The recent failures of one step."""

    count: int = 0
    last_at: float = 0.0


class LoopHealth:
    """Watches the steps of one worker's control loop."""

    def __init__(self, clock: Callable[[], float], stop_bidding: Callable[[], None]) -> None:
        self._clock, self._stop_bidding = clock, stop_bidding
        self._failures: dict[str, _Failures] = {}
        self._problems: dict[str, str] = {}

    @property
    def problem(self) -> str | None:
        """Return why bidding must stay stopped, or None if no step keeps failing."""
        return next(iter(self._problems.values()), None)

    @contextmanager
    def watch(self, step: str) -> Iterator[None]:
        """Note whether the block raises. The error is passed on."""
        try:
            yield
        except Exception as error:
            self._note_failure(step, error)
            raise
        if step in self._failures:
            self._note_success(step)

    def _note_failure(self, step: str, error: Exception) -> None:
        """Count a failure, and stop bidding once the step has failed often enough."""
        failures = self._failures.setdefault(step, _Failures())
        failures.count, failures.last_at = failures.count + 1, self._clock()
        if failures.count < FAILURES_THAT_STOP:
            return
        self._stop_bidding()
        # `/readyz` is public, so the error's own text goes only to the log.
        problem = f"the control loop keeps failing at {step}, with {type(error).__name__}"
        if step not in self._problems:
            log.error("bidding is stopped, because %s", problem, exc_info=error)
        self._problems[step] = problem

    def _note_success(self, step: str) -> None:
        """Let bidding resume, and later forget the failures, once the step has kept working."""
        quiet_seconds = abs(self._clock() - self._failures[step].last_at)
        if quiet_seconds >= RECOVERY_SECONDS and step in self._problems:
            del self._problems[step]
            log.info("the control loop's %s works again", step)
        if quiet_seconds >= _MEMORY_SECONDS:
            del self._failures[step]
