"""Pacing's part in each bid: which multiplier it gets, and whether it goes ahead."""

import math

from bidder_core.budget.holds import Amount
from bidder_core.hashing import draw
from bidder_core.jit.decorators import Array, Record, step
from bidder_core.pacing.strategy import Strategy
from bidder_core.pacing.traffic_stats import score_bin
from bidder_core.reasons import Reason
from bidder_core.units import IMPRESSIONS, MONEY, UNITS

EXPLORATION = 0.02
"""On this share of impressions, line items that are new or still learning bid in full."""


@step
def choose_multiplier(pacer: Record, random: Array) -> float:
    """Return the multiplier for one bid. `smooth` makes a random share of bargain bids."""
    is_bargain = pacer.bargain_share > 0 and draw(random) < pacer.bargain_share
    return float(pacer.bargain_multiplier if is_bargain else pacer.multiplier)


@step
def is_adaptive(pacer: Record) -> bool:
    """Return whether `adaptive` is pacing the line item or its insertion order."""
    return bool((pacer.is_paced and pacer.strategy == Strategy.ADAPTIVE) or pacer.follows_order)


@step
def follow_order(pacer: Record, order: Record) -> None:
    """Limit a line item's multiplier by that of its insertion order, after a tick of both.

    The tighter of the two governs. Their product would correct one error twice where the line
    items' budgets add up to the order's.
    """
    pacer.follows_order = is_adaptive(order)
    if pacer.follows_order:
        most = order.multiplier * pacer.max_multiplier
        pacer.multiplier = min(pacer.multiplier, most)
        pacer.bargain_multiplier = min(pacer.bargain_multiplier, most)


@step
def highest_multiplier(pacer: Record, buys_deals: bool) -> float:
    """Return the multiplier that bounds a line item's bids until the next tick.

    It is infinite if the strategy must score every request, even one that it would lose.
    `adaptive` goes up to its maximum to meet the price of a fixed-price deal.
    """
    if pacer.is_ranked:
        return math.inf
    return float(pacer.max_multiplier if buys_deals and is_adaptive(pacer) else pacer.multiplier)


@step
def rate_for_score(pacer: Record, traffic_stats: Record, score: float) -> float:
    """Count a request's score, and return the chance of bidding on a request that has it."""
    at = score_bin(score)
    traffic_stats.scores[at] += 1
    return float(1.0 if at > pacer.band[1] else pacer.bid_rate if at >= pacer.band[0] else 0.0)


@step
def admit(pacer: Record, bid_rate: float, random: Array) -> int:
    """Return Reason.BID, unless the throttle or the spend guard stops the bid."""
    if bid_rate < 1 and draw(random) >= bid_rate:
        return Reason.THROTTLED.value
    if min(pacer.room[MONEY], pacer.room[IMPRESSIONS]) <= 0:
        pacer.blocked += 1
        return Reason.PACING_PAUSE.value
    pacer.passed += 1
    return Reason.BID.value


@step
def note_bid(pacer: Record, amount: Amount) -> None:
    """Count a bid, and take its expected charge out of the room that the guard allows."""
    pacer.bids += 1
    for unit in range(UNITS):
        pacer.taken[unit] += amount[unit]
        pacer.room[unit] -= amount[unit] * pacer.charge_share[unit]
