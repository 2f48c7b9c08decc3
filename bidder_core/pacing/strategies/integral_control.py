"""Integral control in log space, which all the strategies but `smooth` steer by."""

import math

from bidder_core.jit.decorators import Record, step
from bidder_core.pacing.state import ControlInput

LEAST_CONTROL = 1e-6
MAX_STEP = 0.7


@step
def integrate(pacer: Record, signal: ControlInput, elasticity: float) -> None:
    """Move the control against the error. `elasticity` is d log spend / d log control.

    The control is the only state, and it is bounded, so nothing winds up while supply is short.
    """
    share_of_response = min(signal.seconds / signal.response_seconds, 1.0)
    change = (signal.wanted - signal.speed / pacer.push) * share_of_response / elasticity
    change = min(max(change, -MAX_STEP), MAX_STEP)
    pacer.control = min(max(pacer.control * math.exp(change), LEAST_CONTROL), 1.0)


@step
def pushed(pacer: Record, elasticity: float) -> float:
    """Return the control, corrected by the spend guard's push for this interval."""
    return float(min(pacer.control * pacer.push ** (1 / elasticity), 1.0))
