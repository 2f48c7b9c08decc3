"""The `adaptive` strategy: integral control of the logarithm of the multiplier."""

import math

from bidder_core.jit import Record, step

COLD_START = 0.25
"""A new line item's multiplier, as a share of its maximum."""

_MIN_MULTIPLIER = 1e-4
_MAX_STEP = 0.7
_MIN_RESPONSE_SECONDS = 3.0


@step
def steer(pacer: Record, speed: float, seconds: float, period_seconds: float) -> None:
    """Move the multiplier, given the last tick's spend over plan.

    It responds in seconds at first, to find the right level, and more slowly as it ages, so
    that single impressions do not shake it. The multiplier is the only state, and it is
    bounded, so nothing winds up while supply is short.
    """
    response = max(min(pacer.age_seconds / 4, period_seconds / 200), _MIN_RESPONSE_SECONDS)
    change = min(max((1 - speed) * seconds / response, -_MAX_STEP), _MAX_STEP)
    pacer.multiplier = max(pacer.multiplier * math.exp(change), _MIN_MULTIPLIER)
