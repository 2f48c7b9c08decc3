"""One tick of pacing: compare spend with the plan, steer, and set the guard."""

import math

from bidder_core.jit.decorators import Array, Record, step
from bidder_core.pacing import small_budgets
from bidder_core.pacing.schedule import interval_at, weight_between
from bidder_core.pacing.spend_guard import guard, interval_seconds
from bidder_core.pacing.state import INTERVAL_SECONDS, ControlInput
from bidder_core.pacing.strategies import dispatch
from bidder_core.pacing.strategy import Strategy
from bidder_core.pacing.traffic_stats import fade_scores, note_traffic
from bidder_core.units import UNITS

_MOST_DEBT = 0.01
"""A shortfall over this share of the budget is spread over the rest of the period."""
_EASY_DEBT = 0.004
"""The controller responds faster when spend is off plan by more than this share of budget."""
_CATCH_UP_SHARE = 0.15
"""A shortfall is made good within this share of the period."""
_RESPONSE_INTERVALS = 1.5
_LEAST_RESPONSE_SECONDS = 1.0
_FORECAST_SECONDS = 300.0
"""A forecast counts for this much steering, or the luck of the first few wins would undo it."""
_WARM_WINS = 20
_MOST_EXTRAPOLATION = 20.0


@step
def _replan(pacer: Record, left: Array) -> None:
    """Split what is left into today's budget and the part that is kept for later days."""
    pacer.is_replanned, pacer.interval_end, pacer.wanted_speed = False, 0.0, 1.0
    for unit in range(UNITS):
        pacer.budget[unit] = max(left[unit], 0) * pacer.todays_share[unit]
        pacer.held_back[unit] = max(left[unit], 0) - pacer.budget[unit]


@step
def _compare(
    pacer: Record, plan: Record, left: Array, now: float, seconds: float
) -> tuple[float, float]:
    """Update how far spend is behind plan. Return spend over plan, and what that should be.

    Of money and impressions, it takes the one that allows less.
    """
    # Bids stop a little early, so that their notices are in before the period ends.
    end = pacer.period_end - min(2 * pacer.delay_seconds, interval_seconds(pacer) / 2)
    remaining = weight_between(pacer, plan, now - seconds, end)
    share = (
        min(weight_between(pacer, plan, now - seconds, now) / remaining, 1.0)
        if remaining > 0
        else 1.0
    )
    period = weight_between(pacer, plan, pacer.period_start, end)
    catch_up_share = _CATCH_UP_SHARE + small_budgets.LONGER_CATCH_UP * pacer.smallness
    catch_up = min(catch_up_share * period / max(remaining, 1e-9), 0.5)
    speed, wanted = 0.0, math.inf
    for unit in range(UNITS):
        if not math.isnan(pacer.todays_share[unit]):
            due = max(
                left[unit] - pacer.held_back[unit] + pacer.spent[unit] - pacer.debt[unit], 1.0
            )
            most = (_MOST_DEBT + small_budgets.MORE_DEBT * pacer.smallness) * pacer.budget[unit]
            pacer.debt[unit] = min(
                max(pacer.debt[unit] + due * share - pacer.spent[unit], -most), most
            )
            unit_wanted = min(max(1 + pacer.debt[unit] / (due * catch_up + 1), 0.4), 2.0)
            unit_speed = pacer.spent[unit] / (due * share + 1e-9)
            if unit_wanted - unit_speed < wanted - speed:
                speed, wanted = unit_speed, unit_wanted
    return speed, wanted


@step
def _steered_seconds(pacer: Record) -> float:
    """Return for how long the controller has steered, with what its forecast counts for."""
    has_forecast = pacer.strategy == Strategy.ADAPTIVE and pacer.forecast_control > 0
    return float(pacer.age_seconds + has_forecast * _FORECAST_SECONDS)


@step
def _intervals(pacer: Record, weight: float) -> float:
    """Return the number of mean pacing intervals that have this weight in the plan."""
    return weight * INTERVAL_SECONDS / interval_seconds(pacer)


@step
def _response_seconds(pacer: Record) -> float:
    """Return how long the controller should take to mend an error.

    It is quick at first and when far from the plan, but never quicker than the notices.
    """
    strain = 0.0
    for unit in range(UNITS):
        if pacer.budget[unit] > 0:
            strain = max(strain, abs(pacer.debt[unit]) / pacer.budget[unit] / _EASY_DEBT)
    settled = _RESPONSE_INTERVALS * interval_seconds(pacer) / (1 + strain**2)
    wished = min(settled, _steered_seconds(pacer) / 3)
    delay_seconds = pacer.delay_seconds if pacer.delays_seen else 0.0
    return float(max(wished, 2 * delay_seconds, _LEAST_RESPONSE_SECONDS))


@step
def _steer(
    pacer: Record, plan: Record, traffic_stats: Record, left: Array, now: float, seconds: float
) -> None:
    """Measure spend against the plan, and have the strategy move its control."""
    weight = weight_between(pacer, plan, now - seconds, now)
    speed, wanted = _compare(pacer, plan, left, now, seconds)
    pacer.wanted_speed = wanted
    if weight <= 0:
        return
    if pacer.offered == 0 and speed == 0:
        pacer.quiet_seconds += seconds
        return
    # A silence far longer than usual is an outage, and says nothing about the bids.
    quiet = min(pacer.quiet_seconds, 4 * pacer.usual_gap_seconds)
    pacer.usual_gap_seconds += 0.2 * (quiet + seconds - pacer.usual_gap_seconds)
    pacer.quiet_seconds = 0.0
    if pacer.blocked:
        # So is a pause. A tick that was cut short shows what a whole one would have spent.
        if speed == 0:
            return
        stretch = min((pacer.passed + pacer.blocked) / max(pacer.passed, 1), _MOST_EXTRAPOLATION)
        speed = max(speed * stretch, wanted)
    pacer.age_seconds += seconds + quiet
    next_weight = weight_between(
        pacer, plan, now + INTERVAL_SECONDS - seconds, now + INTERVAL_SECONDS
    )
    covered = seconds + quiet
    speed *= seconds / covered
    intervals = _intervals(pacer, weight * covered / seconds)
    small_budgets.follow_supply(pacer, traffic_stats, intervals)
    least_response_seconds = small_budgets.least_response_seconds(
        pacer,
        intervals,
        covered,
        speed,
        _steered_seconds(pacer),
        pacer.period_end - now,
    )
    signal = ControlInput(
        covered,
        speed,
        wanted,
        max(_response_seconds(pacer), least_response_seconds, 1.5 * seconds),
        traffic_stats.slot,
        next_weight / weight if next_weight > 0 else 1.0,
    )
    dispatch.steer(pacer, traffic_stats, signal)
    small_budgets.fall_faster(pacer, signal)


@step
def _exploring_multiplier(pacer: Record) -> float:
    """Return the multiplier of a bid that explores. Full bids would take all of a small budget."""
    full = pacer.max_multiplier if pacer.strategy == Strategy.ADAPTIVE else 1.0
    return float(full * (pacer.multiplier / full) ** pacer.smallness)


@step
def pace(
    pacer: Record, plan: Record, traffic_stats: Record, left: Array, now: float, seconds: float
) -> None:
    """Run one tick for a line item: learn its traffic, steer, and set what its bids read.

    `left` is what the budgets have left. `seconds` is 0 if the tick allowed no bids.
    """
    if seconds > 0:
        interval = (
            plan.clock_intervals[interval_at(pacer, now - seconds / 2)]
            if now - seconds / 2 >= pacer.day_start
            else traffic_stats.slot
        )
        note_traffic(traffic_stats, interval, pacer.offered, pacer.bids, seconds)
    has_plan = not (math.isnan(pacer.todays_share[0]) and math.isnan(pacer.todays_share[1]))
    pacer.is_paced = has_plan and dispatch.has_controller(pacer)
    is_new_plan = pacer.is_replanned
    if is_new_plan:
        _replan(pacer, left)
    if pacer.is_paced:
        if pacer.age_seconds == 0:
            pacer.control = dispatch.first_control(pacer)
        weight = weight_between(pacer, plan, pacer.period_start, pacer.period_end)
        small_budgets.measure(pacer, traffic_stats, _intervals(pacer, weight))
        if seconds > 0 and not is_new_plan and pacer.period_start < now < pacer.period_end:
            _steer(pacer, plan, traffic_stats, left, now, seconds)
        pacer.is_cold = pacer.wins < _WARM_WINS
        guard(pacer, plan, left, now, seconds)
        if pacer.is_ranked:
            fade_scores(traffic_stats, seconds / interval_seconds(pacer))
    dispatch.apply(pacer, traffic_stats)
    pacer.exploring_multiplier = _exploring_multiplier(pacer)
    pacer.offered = pacer.bids = pacer.passed = pacer.blocked = 0
    for unit in range(UNITS):
        pacer.spent[unit] = pacer.taken[unit] = 0.0
