"""Bounds the rate of the calls that anyone can make."""

import math

_BURST_SECONDS = 2.0


class RateLimit:
    """A token bucket. After a quiet time it lets two seconds' worth of calls through at once."""

    def __init__(self) -> None:
        self._allowance, self._counted_at = 0.0, -math.inf

    def admits(self, calls_per_second: float, now: float) -> bool:
        """Count a call, and return whether it is within the rate."""
        earned = max(now - self._counted_at, 0.0) * calls_per_second
        self._allowance = min(self._allowance + earned, max(_BURST_SECONDS * calls_per_second, 1))
        self._counted_at, is_admitted = now, self._allowance >= 1
        self._allowance -= is_admitted
        return is_admitted
