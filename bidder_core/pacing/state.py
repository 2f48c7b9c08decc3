"""The pacing state of a line item, and what a controller is told at each tick."""

from typing import NamedTuple

from bidder_core.jit.decorators import record
from bidder_core.units import UNITS

INTERVAL_SECONDS = 900
INTERVALS_IN_A_DAY = 96
MOST_INTERVALS_IN_A_DAY = 104
"""A day is longer when the clocks go back."""


_PAIR = ("f8", UNITS)
PACER = record(
    # What a controller sets, and each bid reads.
    multiplier="f8",
    bid_rate="f8",  # of requests, or of those whose score is in the band
    band=("i2", 2),  # score bins: above the second bids, and below the first does not
    is_paced="?",
    is_cold="?",
    is_ranked="?",
    follows_order="?",  # `adaptive` paces its insertion order, which limits its multiplier
    strategy="i1",
    bargain_share="f4",  # of bids, made at `bargain_multiplier` instead
    bargain_multiplier="f4",
    exploring_multiplier="f8",
    bound_multiplier="f8",  # the multiplier that the bid bounds were set for
    # The spend guard.
    room=_PAIR,
    push="f8",  # a factor on the rate of spend, to land this interval on its budget
    wanted_speed="f8",
    charge_share=_PAIR,  # spend, for each unit that this worker's bids hold
    # What happened since the last tick.
    taken=_PAIR,
    passed="i4",
    blocked="i4",
    bids="i8",
    offered="i8",
    spent=_PAIR,
    # The catalog's settings.
    max_multiplier="f8",  # or the fixed one; goal control replaces it at each tick
    max_bid_cpm="f8",  # 0 for none
    is_flat_price="?",
    follows_price="?",  # the charge follows the price, so a higher bid pays more for a win
    may_overbid="?",
    safe_rate="f8",
    danger_rate="f8",
    bargain_quantile="f8",
    most_goal_multiplier="f8",  # this and the next two are 0 without goal control
    usual_event_nanos="f8",
    usual_event_delay_seconds="f8",
    # What goal control sets.
    goal_multiplier="f8",  # the highest that the goal allows; 0 without goal control
    is_goal_limited="?",  # the goal holds the multiplier down, and the budget does not
    # From the stored forecast, for `adaptive`. 0 without one.
    forecast_control="f8",
    forecast_elasticity="f8",  # d log spend / d log multiplier
    # Today's plan.
    is_replanned="?",
    day_start="f8",
    period_start="f8",
    period_end="f8",
    todays_share=_PAIR,  # of what is left; NaN for a unit that is not paced
    budget=_PAIR,
    held_back=_PAIR,  # for later days
    interval_start="f8",
    interval_end="f8",
    interval_budget=_PAIR,
    left_at_interval_start=_PAIR,
    debt=_PAIR,  # how far spend is behind the plan
    # The state that workers share.
    control="f8",  # from 0 to 1: what that means is up to the strategy
    age_seconds="f8",  # how long the controller has steered
    wins="f8",
    # This worker's estimates.
    delay_seconds="f8",  # of notices
    delays_seen="f8",
    unseen=_PAIR,  # held by bids too recent for their notices to have come
    recent_spend=_PAIR,
    recent_holds=_PAIR,
    usual_gap_seconds="f8",  # between ticks with any traffic
    quiet_seconds="f8",
    window_seconds="f8",  # this and the next are for controllers that step once in a while
    window_speed="f8",
    win_cost=_PAIR,  # this and the rest are for small budgets
    interval_wins="f8",  # that the plan buys in a mean interval
    smallness="f8",
    shortfall_wins="f8",  # how far the latest wins are behind the plan
    missed_wins="f8",  # that the plan has had since the last win
    supply_requests="f8",  # this and the next are sums over the latest requests
    supply_intervals="f8",
)


class ControlInput(NamedTuple):
    """What a strategy is told when it is asked to move its control."""

    seconds: float
    """The time that this step covers."""
    speed: float
    """Spend over plan in those seconds, had the guard let every bid through."""
    wanted: float
    """The speed that would bring spend back to the plan."""
    response_seconds: float
    """How long an error should take to mend."""
    interval: int
    """The pacing interval of the local day."""
    plan_growth: float
    """The next interval's weight over this one's."""
