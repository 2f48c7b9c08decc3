"""The server's clock, which follows a step of the system clock only once the step has lasted.

A system clock that is wrong for a moment would otherwise expire notices and holds, open another
day's budgets, and delete what is not yet old.
"""

import logging
import time
from collections.abc import Callable
from functools import partial

log = logging.getLogger(__name__)

STEP_SECONDS = 1.0
"""A smaller change of the system clock is followed at once."""
PATIENCE_SECONDS = 300.0
"""How long a step is ignored, in case it is undone."""
_LONGEST_READING_SECONDS = 0.005

monotonic: Callable[[], float] = time.monotonic
"""A clock that is never set. On Linux it also runs while the machine is suspended."""
if hasattr(time, "CLOCK_BOOTTIME"):
    monotonic = partial(time.clock_gettime, time.CLOCK_BOOTTIME)


def _describe(step_seconds: float) -> str:
    return f"{abs(step_seconds):,.1f} seconds {'forward' if step_seconds > 0 else 'back'}"


class SteadyClock:
    """Tells Unix time as the monotonic clock plus an offset, which only `check` changes."""

    def __init__(
        self,
        system: Callable[[], float] = lambda: time.time(),
        monotonic: Callable[[], float] = monotonic,
    ) -> None:
        self._system, self._monotonic = system, monotonic
        self._offset = self._system_offset = self._measure_offset()
        self._stepped_at = 0.0

    def now(self) -> float:
        return self._monotonic() + self._offset

    @property
    def ignored_step_seconds(self) -> float:
        """Return how far the system clock is ahead of this one, while a step is being ignored."""
        return self._system_offset - self._offset

    def check(self) -> None:
        """Compare this clock with the system's, and log a step. Call it about once a second."""
        offset, was_ignoring = self._measure_offset(), self.ignored_step_seconds != 0
        moved, self._system_offset = offset - self._system_offset, offset
        if abs(self.ignored_step_seconds) < STEP_SECONDS:
            self._offset = offset
            if was_ignoring:
                log.info("the system clock is back in step")
        elif abs(moved) >= STEP_SECONDS or not was_ignoring:
            self._stepped_at = self._monotonic()
            message = "the system clock stepped %s; the bidder follows if that lasts %g seconds"
            log.warning(message, _describe(moved), PATIENCE_SECONDS)
        elif self._monotonic() - self._stepped_at >= PATIENCE_SECONDS:
            log.warning("following the system clock %s", _describe(self.ignored_step_seconds))
            self._offset = offset

    def _measure_offset(self) -> float:
        """Read both clocks, and again if the process was interrupted between them."""
        while True:
            before, system, after = self._monotonic(), self._system(), self._monotonic()
            if after - before < _LONGEST_READING_SECONDS:
                return system - after


class PruningClock:
    """The time by which old data is deleted. It follows a forward step only gradually.

    Deleting cannot be undone when a wrong clock is put right. So this time advances at most twice
    as fast as real time, which is enough to catch up after a true step or a long stop.
    """

    _MOST_SPEED = 2.0

    def __init__(self, last_pruned_at: float, monotonic: Callable[[], float] = monotonic) -> None:
        self._time, self._monotonic, self._read_at = last_pruned_at, monotonic, monotonic()

    def advance(self, now: float) -> float:
        """Return `now`, or an earlier time if `now` has come too quickly."""
        read_before, self._read_at = self._read_at, self._monotonic()
        self._time = min(now, self._time + self._MOST_SPEED * (self._read_at - read_before))
        return self._time
