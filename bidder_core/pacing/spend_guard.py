"""Steers each pacing interval toward its budget, and pauses bidding well beyond it."""

import math

from bidder_core.jit.decorators import Array, Record, step
from bidder_core.pacing.schedule import weight_between
from bidder_core.pacing.small_budgets import spare_room
from bidder_core.pacing.state import INTERVAL_SECONDS
from bidder_core.units import UNITS

TOLERANCE = 1.0
"""An interval may go over its budget by this share before bidding pauses.

A pause loses the best impressions with the rest, so it is kept for floods of traffic. Smaller
errors are mended by the pacer's `push`.
"""

_INTERVALS_IN_A_SHORT_PERIOD = 24
_LANDING_SLACK = 0.5
"""The push aims this many intervals past the end, or the last seconds would swing wildly."""
_MOST_PUSH = 2.0
_OPENING, _COLD_OPENING = 0.3, 0.02
"""An interval opens with this share of its allowance, and the rest comes by its middle."""
_MEMORY_SECONDS = 600.0
_PRIOR_HOLDS = 0.02


@step
def interval_seconds(pacer: Record) -> float:
    """Return the length of a pacing interval, which is shorter in a short flight."""
    length = (pacer.period_end - pacer.period_start) / _INTERVALS_IN_A_SHORT_PERIOD
    return float(min(max(length, 1.0), INTERVAL_SECONDS))


@step
def _open_interval(pacer: Record, plan: Record, left: Array, now: float) -> None:
    """Start an interval, whose budget is its weight's share of what is left."""
    length = interval_seconds(pacer)
    origin = pacer.day_start if length == INTERVAL_SECONDS else pacer.period_start
    pacer.interval_start = now
    pacer.interval_end = origin + (math.floor((now - origin) / length) + 1) * length
    if now < pacer.period_end < pacer.interval_end + 1e-3:
        pacer.interval_end = pacer.period_end
    remaining = weight_between(pacer, plan, now, pacer.period_end)
    share = (
        weight_between(pacer, plan, now, pacer.interval_end) / remaining if remaining > 0 else 0.0
    )
    for unit in range(UNITS):
        pacer.left_at_interval_start[unit] = left[unit]
        pacer.interval_budget[unit] = max(left[unit] - pacer.held_back[unit], 0.0) * share


@step
def _estimate_unseen(pacer: Record, unit: int, seconds: float) -> float:
    """Return the expected spend of the bids whose notices are still on their way."""
    still_unseen = (pacer.unseen[unit] + pacer.taken[unit]) * math.exp(
        -seconds / pacer.delay_seconds
    )
    resolved = pacer.unseen[unit] + pacer.taken[unit] - still_unseen
    kept = math.exp(-seconds / _MEMORY_SECONDS)
    pacer.unseen[unit] = still_unseen
    pacer.recent_holds[unit] = pacer.recent_holds[unit] * kept + resolved
    pacer.recent_spend[unit] = pacer.recent_spend[unit] * kept + pacer.spent[unit]
    # Until it is known better, every bid is taken to win at its worst-case charge.
    prior = _PRIOR_HOLDS * pacer.interval_budget[unit] + 1
    pacer.charge_share[unit] = (pacer.recent_spend[unit] + prior) / (
        pacer.recent_holds[unit] + prior
    )
    return float(still_unseen * pacer.charge_share[unit])


@step
def _push(pacer: Record, share_spent: float, now: float, seconds: float) -> float:
    """Return the factor on the rate of spend that would end the interval on its budget."""
    length = pacer.interval_end - pacer.interval_start
    is_last = pacer.interval_end >= pacer.period_end
    behind = (1.0 if is_last else pacer.wanted_speed) * (
        now - pacer.interval_start
    ) - share_spent * length
    slack = 0.0 if is_last else _LANDING_SLACK * interval_seconds(pacer)
    horizon = pacer.interval_end - now + max(slack, 2 * (seconds + pacer.delay_seconds))
    return float(min(max(1 + behind / horizon, 1 / _MOST_PUSH), _MOST_PUSH))


@step
def guard(pacer: Record, plan: Record, left: Array, now: float, seconds: float) -> None:
    """Set the push, and the room that bids may use until the next tick, about `seconds` away."""
    if not pacer.interval_start <= now < pacer.interval_end:
        _open_interval(pacer, plan, left, now)
    elapsed = (now + seconds - pacer.interval_start) / (pacer.interval_end - pacer.interval_start)
    released = min((_COLD_OPENING if pacer.is_cold else _OPENING) + 1.5 * elapsed, 1.0)
    pacer.push = _MOST_PUSH
    for unit in range(UNITS):
        if math.isnan(pacer.todays_share[unit]):
            pacer.room[unit], pacer.charge_share[unit] = math.inf, 0.0
            continue
        unseen = _estimate_unseen(pacer, unit, seconds)
        spent = pacer.left_at_interval_start[unit] - left[unit]
        allowed = (1 + TOLERANCE) * released * pacer.interval_budget[unit] + spare_room(pacer, unit)
        pacer.room[unit] = min(allowed - spent, left[unit] - pacer.held_back[unit]) - unseen
        pacer.push = min(
            pacer.push, _push(pacer, spent / (pacer.interval_budget[unit] + 1), now, seconds)
        )
    pacer.push **= 1 - pacer.smallness
