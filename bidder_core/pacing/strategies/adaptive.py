"""`adaptive`: lower every bid by one multiplier, as far as delivery allows."""

import math

from bidder_core.jit.decorators import Record, step
from bidder_core.pacing.state import ControlInput
from bidder_core.pacing.strategies.integral_control import integrate, pushed
from bidder_core.pacing.traffic_stats import spend_elasticity

COLD_START = 0.25

_LEAST_ELASTICITY, _MOST_ELASTICITY = 2.0, 4.0
"""Prices pile up on round values, so a lower gain than this is never safe to steer by."""
_PINNED_ELASTICITY = 3


@step
def _plant_gain(pacer: Record, traffic_stats: Record) -> float:
    """Return d log spend / d log multiplier, from recent wins or else from the forecast."""
    elasticity = spend_elasticity(traffic_stats, pacer.follows_price)
    if math.isnan(elasticity):
        elasticity = pacer.forecast_elasticity
    return (
        min(elasticity, _MOST_ELASTICITY) if elasticity > _LEAST_ELASTICITY else _LEAST_ELASTICITY
    )


@step
def steer(pacer: Record, traffic_stats: Record, signal: ControlInput) -> None:
    """Move the multiplier toward the one that spends the plan."""
    integrate(pacer, signal, _plant_gain(pacer, traffic_stats))


@step
def apply(pacer: Record, traffic_stats: Record) -> None:
    """Set the multiplier of the line item's bids."""
    pacer.multiplier = pushed(pacer, _plant_gain(pacer, traffic_stats)) * pacer.max_multiplier


@step
def pinned_bid_rate(multiplier: float, needed: float, max_multiplier: float) -> float:
    """Return the chance of bidding when the price is fixed where `needed` would put it.

    The multiplier cannot move a minimum CPM or a fixed-price deal. This throttles instead, and
    least where the impression is worth most.
    """
    return float(min(multiplier / min(needed, max_multiplier), 1.0) ** _PINNED_ELASTICITY)
