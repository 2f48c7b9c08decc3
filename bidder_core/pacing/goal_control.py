"""`goal.mode: average`: the highest multiplier that keeps the mean cost of an event at the goal.

Every amount is money. An event is worth what the goal allows it to cost, and an impression's value
is what its predicted events are worth. The sums come from the journal alone, so every worker finds
the same multiplier, and a restart loses nothing.

1. The calibration is the worth of the events that came, over the value that was predicted for them.
   An impression counts only for the share of its events that should have come by now.
2. The headroom is what all the events, with those still to come, are worth beyond the spend.
   Spreading it over the time ahead gives the cost to aim at.
3. The latest wins show the cost at their own multiplier, which is scaled toward that aim.
"""

import math

from bidder_core.jit.decorators import NONE, Record, step
from bidder_core.learning.examples import HALF_LIFE_SECONDS
from bidder_core.pacing import goal_note
from bidder_core.pacing.strategy import Strategy
from bidder_core.pacing.traffic_stats import DELAY_BINS
from bidder_core.units import DAY_SECONDS

_PRIOR_EVENTS, _PRIOR_EVENTS_OF_A_BUILT_IN = 2.0, 10.0
"""A calibration starts at 1, with this weight. A built-in prediction also corrects itself."""
_REMEMBERED_EVENTS = 300.0
"""The calibration follows about this many of the latest events, since models get replaced."""
_PRIOR_DELAYS, _PRIOR_DELAY_SPREAD = 4.0, 1.5
"""Delays start log-normal around the event's usual one, with the weight of this many events."""
_CAUTION = 0.2
"""The events are taken to be this many standard deviations fewer than they seem."""

_LEAST_AIM, _MOST_AIM = 0.75, 1.5
"""The cost that is aimed at stays between these multiples of the goal."""
_HORIZON_AGES, _LANDING_SLACK = 2.0, 0.03
_WINDOW_SHARE, _LONGEST_WINDOW_SECONDS, _LEAST_WINDOW_WINS = 0.2, 3600.0, 50.0
"""The latest wins are those of this share of the history, within these limits."""
_PRIOR_WINS = 10.0
_COST_ELASTICITY = 0.7
"""The assumed d log cost per event / d log multiplier. The loop is stable up to twice this."""
_MOST_RISE = 4.0
"""The limit is at most this many times the multiplier of the latest wins."""
_MOST_OVERBID = 20.0
"""No bid is over this many times its calibrated value, even if the goal is out of reach."""
_THROTTLED_SHARE = 0.1


@step
def _delay_seconds(delay_bin: int) -> float:
    """Return the delay that a bin stands for."""
    return float(2 << delay_bin)


@step
def _advance(stats: Record, now: float) -> None:
    """Let time pass: predicted events fall due, and old sums fade."""
    seconds = now - stats.goal_at
    stats.goal_at = now
    if seconds <= 0 or stats.goal_wins == 0:
        return
    kept = 0.5 ** (seconds / HALF_LIFE_SECONDS)
    for at in range(DELAY_BINS):
        due = -stats.goal_awaited[at] * math.expm1(-seconds / _delay_seconds(at))
        stats.goal_awaited[at] = (stats.goal_awaited[at] - due) * kept
        stats.goal_due[at] = (stats.goal_due[at] + due) * kept
        stats.goal_arrived[at] *= kept
    stats.goal_spend *= kept
    stats.goal_earned *= kept
    stats.goal_events *= kept
    stats.goal_seconds = stats.goal_seconds * kept + min(seconds, HALF_LIFE_SECONDS)
    window_seconds = min(_WINDOW_SHARE * stats.goal_seconds, _LONGEST_WINDOW_SECONDS)
    kept = min(max(math.exp(-seconds / window_seconds), _LEAST_WINDOW_WINS / stats.goal_wins), 1.0)
    stats.goal_wins *= kept
    stats.goal_recent_spend *= kept
    stats.goal_recent_value *= kept
    stats.goal_recent_log_multiplier *= kept


@step
def note_for_goal(stats: Record, delivery: Record) -> None:
    """Count a booked event, a `decision.tick.DELIVERY`, of a bid that was under goal control."""
    if delivery.booked_at >= stats.goal_at + 1:
        _advance(stats, delivery.booked_at)
    if delivery.goal_events > 0:
        doublings = math.log2(max(delivery.booked_at - delivery.bid_at, 2.0))
        stats.goal_arrived[min(round(doublings), DELAY_BINS) - 1] += delivery.goal_worth_nanos
        stats.goal_earned += delivery.goal_worth_nanos
        stats.goal_events += 1
    if delivery.is_impression:
        value = goal_note.value_nanos(delivery.goal_note)
        spend = max(delivery.revenue_nanos, 1)
        age = max(delivery.booked_at - delivery.bid_at, 0.0)
        for at in range(DELAY_BINS):
            awaited = value * math.exp(-age / _delay_seconds(at))
            stats.goal_awaited[at] += awaited
            stats.goal_due[at] += value - awaited
        stats.goal_spend += spend
        stats.goal_wins += 1
        stats.goal_recent_spend += spend
        stats.goal_recent_value += value
        stats.goal_recent_log_multiplier += spend * goal_note.log_multiplier(delivery.goal_note)


@step
def _forget_other_goal(stats: Record, goal: int) -> None:
    """Start afresh if the sums were for another type of goal."""
    if stats.goal_type > 0 and stats.goal_type != goal + 1:
        for at in range(DELAY_BINS):
            stats.goal_awaited[at] = stats.goal_due[at] = stats.goal_arrived[at] = 0.0
        stats.goal_spend = stats.goal_earned = stats.goal_events = stats.goal_seconds = 0.0
        stats.goal_wins = stats.goal_recent_spend = stats.goal_recent_value = 0.0
        stats.goal_recent_log_multiplier = stats.goal_calibration = 0.0
    stats.goal_type = goal + 1


@step
def _calibrate(pacer: Record, stats: Record, prior_events: float) -> float:
    """Update the calibration. Return what all the events are worth, with those still to come."""
    event_nanos = (stats.goal_earned + pacer.usual_event_nanos) / (stats.goal_events + 1)
    calibration = stats.goal_calibration if stats.goal_calibration > 0 else 1.0
    prior_nanos, first = _PRIOR_DELAYS * event_nanos, math.log(2 / pacer.usual_event_delay_seconds)
    bin_share = math.log(2) / _PRIOR_DELAY_SPREAD / math.sqrt(2 * math.pi)
    shares = arrived = due = awaited = 0.0
    for at in range(DELAY_BINS):
        usual = bin_share * math.exp(-(((first + at * math.log(2)) / _PRIOR_DELAY_SPREAD) ** 2) / 2)
        share = (stats.goal_arrived[at] + prior_nanos * usual) / (
            calibration * stats.goal_due[at] + prior_nanos
        )
        shares += share
        arrived += stats.goal_arrived[at]
        due += share * stats.goal_due[at]
        awaited += share * stats.goal_awaited[at]
    due, awaited, prior_nanos = due / shares, awaited / shares, prior_events * event_nanos
    stats.goal_calibration = calibration = (arrived + prior_nanos) / (due + prior_nanos)
    kept = _REMEMBERED_EVENTS * event_nanos / max(min(arrived, due), 1.0)
    for at in range(DELAY_BINS if kept < 1 else 0):
        stats.goal_arrived[at] *= kept
        stats.goal_due[at] *= kept
    # While events are few, part of the difference from the prediction is put down to luck.
    worth = stats.goal_earned + calibration * awaited + prior_nanos * (1 - calibration)
    return float(max(worth, 1.0) * (1 - _CAUTION / math.sqrt(stats.goal_events + 4)))


@step
def _aim(stats: Record, worth_nanos: float, seconds_left: float) -> float:
    """Return the cost per event, over the goal, that would use up the headroom in good time."""
    age = max(stats.goal_seconds, 1e-3)
    landing = seconds_left + _LANDING_SLACK * min(age, DAY_SECONDS)
    horizon = min(_HORIZON_AGES * age, DAY_SECONDS, landing)
    headroom = 1 - stats.goal_spend / worth_nanos
    return float(min(max(1 + headroom * age / horizon, _LEAST_AIM), _MOST_AIM))


@step
def _highest_multiplier(pacer: Record, stats: Record, item: Record, now: float) -> float:
    """Return the highest multiplier that the goal allows."""
    is_built_in = item.relies_on != NONE
    worth = _calibrate(pacer, stats, _PRIOR_EVENTS_OF_A_BUILT_IN if is_built_in else _PRIOR_EVENTS)
    aim, calibration = _aim(stats, worth, max(item.end - now, 0.0)), stats.goal_calibration
    room = math.log(aim * calibration * stats.goal_recent_value / stats.goal_recent_spend)
    trust = stats.goal_wins / (stats.goal_wins + _PRIOR_WINS)
    recent = math.exp(stats.goal_recent_log_multiplier / stats.goal_recent_spend)
    multiplier = recent * min(math.exp(trust * room / _COST_ELASTICITY), _MOST_RISE)
    # An overspend is made good by wins that cost less than they are worth, so keep making those.
    paid_share = stats.goal_recent_spend / (recent * stats.goal_recent_value)
    least = calibration * min(aim / min(paid_share, 1.0), 1.0)
    if pacer.is_paced and pacer.strategy != Strategy.ADAPTIVE:
        # While the strategy passes over requests, a higher bid would buy fewer events.
        throttled = recent * math.sqrt(_THROTTLED_SHARE / max(1 - pacer.control, 1e-9))
        multiplier = min(multiplier, throttled)
    return float(min(max(multiplier, least), _MOST_OVERBID * calibration))


@step
def limit_by_goal(pacer: Record, stats: Record, item: Record, now: float) -> None:
    """Make what the goal allows the pacer's `max_multiplier`. Call it before `pace`."""
    _forget_other_goal(stats, item.goal)
    _advance(stats, now)
    limit = _highest_multiplier(pacer, stats, item, now) if stats.goal_wins > 0 else 1.0
    limit = min(limit, pacer.most_goal_multiplier)
    if pacer.strategy == Strategy.ADAPTIVE and pacer.goal_multiplier > 0 and pacer.control < 1:
        # The budget has set the multiplier, which is the control's share of the limit.
        pacer.control = min(pacer.control * pacer.goal_multiplier / limit, 1.0)
    pacer.max_multiplier = pacer.goal_multiplier = limit


@step
def scale_to_goal(pacer: Record) -> None:
    """Have a strategy that bids in full bid what the goal allows. Call it after `pace`."""
    if not pacer.is_paced:
        pacer.multiplier = pacer.goal_multiplier
    elif pacer.strategy != Strategy.ADAPTIVE:
        pacer.multiplier *= pacer.goal_multiplier
        pacer.bargain_multiplier *= pacer.goal_multiplier if pacer.bargain_share > 0 else 1.0
        pacer.exploring_multiplier *= pacer.goal_multiplier
    is_near_limit = not pacer.is_paced or pacer.control > 0.99
    pacer.is_goal_limited = is_near_limit and pacer.goal_multiplier < pacer.most_goal_multiplier
