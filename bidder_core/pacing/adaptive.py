"""`adaptive`: shade every bid by one multiplier, as far as delivery allows."""

import math

from bidder_core.jit import Record, step
from bidder_core.pacing.feedback import integrate
from bidder_core.pacing.learning import spend_elasticity
from bidder_core.pacing.records import Signal

COLD_START = 0.25

_USUAL_ELASTICITY = 2.0
_PINNED_ELASTICITY = 3


@step
def steer(pacer: Record, learning: Record, signal: Signal) -> None:
    elasticity = spend_elasticity(learning, pacer.follows_price)
    elasticity = _USUAL_ELASTICITY if math.isnan(elasticity) else min(max(elasticity, 1.5), 4.0)
    integrate(pacer, signal, elasticity)


@step
def apply(pacer: Record, learning: Record) -> None:
    pacer.multiplier = pacer.control * pacer.max_multiplier


@step
def pinned_bid_rate(multiplier: float, needed: float, max_multiplier: float) -> float:
    """The chance of bidding when the price is pinned where the multiplier `needed` would put it.

    A minimum CPM and a fixed-price deal leave the multiplier no grip. This throttles instead,
    and least where the impression is worth most.
    """
    return float(min(multiplier / min(needed, max_multiplier), 1.0) ** _PINNED_ELASTICITY)
