"""Draws about so many rows a second from a stream, each with the weight that it stands for.

The chance is always set before the draw, so one over it is an unbiased weight.
"""

import math

from bidder_core.jit.decorators import Record, step

SAMPLER = {
    "offered": "i4",  # since the last tick
    "chance": "f4",
    "usual_a_second": "f4",
    "quota": "i2",  # rows until the chance starts to halve, in case of a burst
}
"""The fields of a `sampler`."""

_EXTRA_ROWS = 4


@step
def take_weight(sampler: Record) -> float:
    """Return the weight of a sampled row. In a burst, this also halves the sampler's chance."""
    weight = 1 / float(sampler.chance)
    if sampler.quota > 0:
        sampler.quota -= 1
    else:
        sampler.chance /= 2
    return weight


@step
def retune(sampler: Record, rows_a_second: float, seconds: float, memory_seconds: float) -> None:
    """Set the chance and the quota for the next tick, from the traffic of the last `seconds`."""
    if seconds > 0:
        kept = math.exp(-seconds / memory_seconds) if sampler.usual_a_second > 0 else 0.0
        sampler.usual_a_second = (
            kept * sampler.usual_a_second + (1 - kept) * sampler.offered / seconds
        )
    sampler.chance = min(rows_a_second / max(sampler.usual_a_second, 1e-9), 1.0)
    sampler.quota = min(3 * rows_a_second * max(seconds, 1.0) + _EXTRA_ROWS, 2**15 - 1)
    sampler.offered = 0
