"""Pacing's part in each bid: which multiplier it gets, and whether it goes ahead."""

import math

from bidder_core.budget.holds import Amount
from bidder_core.hashing import draw
from bidder_core.jit.decorators import Array, Record, step
from bidder_core.pacing.state import Strategy
from bidder_core.pacing.traffic_stats import score_bin
from bidder_core.reasons import Reason
from bidder_core.units import IMPRESSIONS, MONEY, UNITS

EXPLORATION = 0.02
"""Epsilon: the share of impressions on which cold and learning line items bid in full."""


@step
def full_multiplier(pacer: Record) -> float:
    return float(pacer.max_multiplier if pacer.strategy == Strategy.ADAPTIVE else 1.0)


@step
def choose_multiplier(pacer: Record, random: Array) -> float:
    is_bargain = pacer.bargain_share > 0 and draw(random) < pacer.bargain_share
    return float(pacer.bargain_multiplier if is_bargain else pacer.multiplier)


@step
def highest_multiplier(pacer: Record) -> float:
    """Infinite if the strategy must see the score of every request, even one that it would lose."""
    return float(math.inf if pacer.is_ranked else pacer.multiplier)


@step
def rate_for_score(pacer: Record, traffic_stats: Record, score: float) -> float:
    at = score_bin(score)
    traffic_stats.scores[at] += 1
    return float(1.0 if at > pacer.band[1] else pacer.bid_rate if at >= pacer.band[0] else 0.0)


@step
def admit(pacer: Record, bid_rate: float, random: Array) -> int:
    """Reason.BID, or which of the throttle and the slot guard stops the bid."""
    if bid_rate < 1 and draw(random) >= bid_rate:
        return Reason.THROTTLED.value
    if min(pacer.room[MONEY], pacer.room[IMPRESSIONS]) <= 0:
        pacer.blocked += 1
        return Reason.PACING_PAUSE.value
    pacer.passed += 1
    return Reason.BID.value


@step
def note_bid(pacer: Record, amount: Amount) -> None:
    pacer.bids += 1
    for unit in range(UNITS):
        pacer.taken[unit] += amount[unit]
        pacer.room[unit] -= amount[unit] * pacer.charge_share[unit]
