"""Calms `adaptive` where a budget buys so few wins that a pacing interval's spend is mostly luck.

Chasing that luck makes the multiplier swing, and a pause loses the best impressions with the rest.
So a small budget is steered by its last few hundred wins instead of by the clock. Its `smallness`
goes from 0, where nothing here has any effect, to 1.

A win's cost is the mean weighted by cost, as a few dear wins add more noise than many cheap ones.
"""

import math

from bidder_core.jit.decorators import Record, step
from bidder_core.pacing.state import ControlInput
from bidder_core.pacing.strategies.integral_control import LEAST_CONTROL, MAX_STEP
from bidder_core.pacing.strategy import Strategy
from bidder_core.pacing.traffic_stats import spend_elasticity
from bidder_core.units import IMPRESSIONS, MICROS, MONEY, UNITS

_FEW_WINS, _MANY_WINS = 12.5, 26.0
"""With these numbers of wins in a mean interval, smallness is 1 and 0."""
_REMEMBERED_WINS = 300.0
_COST_OF_A_HOLD = 0.25
"""Until the first win, one is taken to cost this share of a bid."""

_RESPONSE_WINS = 300.0
"""An error is mended over this many wins, but within the next two shares of the time."""
_SHARE_OF_AGE, _SHARE_OF_TIME_LEFT = 0.5, 0.2
_SHORTFALL_WINS, _SIGNIFICANT = 50.0, 8.0
"""It hurries if about this many wins are off plan by this many of chance's standard deviations."""
_MISSED_WINS = 10.0
"""It also hurries if it has won nothing while the plan had this many wins."""
_MOST_FALL = 3.0
_SUPPLY_REQUESTS, _SUPPLY_INTERVALS = 100.0, 0.5
"""Supply is measured over at least this many requests, and this many intervals."""
_ELASTICITY = 2.0
"""The usual d log spend / d log multiplier."""
MORE_DEBT, LONGER_CATCH_UP = 0.04, 0.35
"""A small budget makes good this much more of a shortfall, within this much more of the period."""
_SPARE_WINS, _FIRST_SPARE_WINS = 50.0, 2.0


@step
def note_win_cost(traffic_stats: Record, nanos: float) -> None:
    """Count what one win took from the budget."""
    kept = 1 - 1 / _REMEMBERED_WINS
    traffic_stats.win_nanos = traffic_stats.win_nanos * kept + nanos
    traffic_stats.win_nanos_squared = traffic_stats.win_nanos_squared * kept + nanos * nanos


@step
def measure(pacer: Record, traffic_stats: Record, intervals: float) -> None:
    """Set the cost of a win, and the smallness of a plan that has this many mean intervals."""
    if traffic_stats.win_nanos > 0:
        pacer.win_cost[MONEY] = traffic_stats.win_nanos_squared / traffic_stats.win_nanos
    elif pacer.bids:
        pacer.win_cost[MONEY] = _COST_OF_A_HOLD * pacer.taken[MONEY] / pacer.bids
    pacer.win_cost[IMPRESSIONS] = MICROS
    wins = math.inf
    for unit in range(UNITS):
        if pacer.budget[unit] > 0 and pacer.win_cost[unit] > 0:
            wins = min(wins, pacer.budget[unit] / pacer.win_cost[unit] / max(intervals, 1.0))
    pacer.interval_wins, pacer.smallness = wins, 0.0
    if wins < _MANY_WINS and pacer.strategy == Strategy.ADAPTIVE:
        pacer.smallness = min(math.log(_MANY_WINS / wins) / math.log(_MANY_WINS / _FEW_WINS), 1.0)


@step
def least_response_seconds(
    pacer: Record, intervals: float, seconds: float, speed: float, age: float, seconds_left: float
) -> float:
    """Count a step's speed of spend, and return the least time in which to mend an error.

    The step took `seconds`, in which the plan covered this many mean `intervals`.
    """
    if pacer.smallness == 0:
        pacer.shortfall_wins = pacer.missed_wins = 0.0
        return 0.0
    planned = pacer.interval_wins * intervals
    pacer.shortfall_wins *= math.exp(-planned / _SHORTFALL_WINS)
    pacer.shortfall_wins += planned * (pacer.wanted_speed - speed)
    pacer.missed_wins = pacer.missed_wins + planned if speed == 0 else 0.0
    surprise = pacer.shortfall_wins / math.sqrt(_SHORTFALL_WINS / 2) / _SIGNIFICANT
    by_wins = _RESPONSE_WINS * seconds / planned / (1 + surprise**4)
    least = min(by_wins, _SHARE_OF_AGE * age, _SHARE_OF_TIME_LEFT * seconds_left)
    return float(pacer.smallness * least / (1 + (pacer.missed_wins / _MISSED_WINS) ** 4))


@step
def follow_supply(pacer: Record, traffic_stats: Record, intervals: float) -> None:
    """Move the control against a change in requests, which shows long before one in wins does."""
    if pacer.smallness == 0:
        pacer.supply_requests = pacer.supply_intervals = 0.0
        return
    is_known = pacer.supply_requests > _SUPPLY_REQUESTS / 2
    before = pacer.supply_requests / pacer.supply_intervals if is_known else 0.0
    kept = math.exp(-min(pacer.offered / _SUPPLY_REQUESTS, intervals / _SUPPLY_INTERVALS))
    pacer.supply_requests = pacer.supply_requests * kept + pacer.offered
    pacer.supply_intervals = pacer.supply_intervals * kept + intervals
    # At its limit, the control was too low for the supply as it was.
    if is_known and (pacer.control < 1 or pacer.shortfall_wins <= 0):
        change = before * pacer.supply_intervals / pacer.supply_requests
        elasticity = spend_elasticity(traffic_stats, pacer.follows_price)
        elasticity = _ELASTICITY if math.isnan(elasticity) else max(elasticity, 1.0)
        control = pacer.control * change ** (pacer.smallness / elasticity)
        pacer.control = min(max(control, LEAST_CONTROL), 1.0)


@step
def fall_faster(pacer: Record, signal: ControlInput) -> None:
    """Lower a cold control by more than the usual step, if its first wins came far too fast."""
    excess = signal.speed * min(signal.seconds / signal.response_seconds, 1.0)
    if pacer.is_cold and excess > 1:
        fall = pacer.smallness * min(math.log(excess) / _ELASTICITY, _MOST_FALL) - MAX_STEP
        if fall > 0:
            pacer.control = max(pacer.control * math.exp(-fall), LEAST_CONTROL)


@step
def spare_room(pacer: Record, unit: int) -> float:
    """Return what an interval may spend beyond its usual allowance, since wins come in bunches.

    It shrinks as spend gets ahead of the plan, so the guard still stops a lasting flood.
    """
    wins = min(_FIRST_SPARE_WINS + pacer.wins, _SPARE_WINS) + min(pacer.shortfall_wins, 0.0)
    return float(pacer.smallness * max(wins, 0.0) * pacer.win_cost[unit])
