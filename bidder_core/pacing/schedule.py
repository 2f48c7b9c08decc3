"""Spreads a period's budget over its pacing intervals."""

from enum import IntEnum, auto

import numpy as np

from bidder_core.jit.decorators import Array, Record, record, step
from bidder_core.pacing.state import INTERVAL_SECONDS, INTERVALS_IN_A_DAY, MOST_INTERVALS_IN_A_DAY

FLOOR_WEIGHT = 0.02
"""No interval's weight is under this share of the mean, or it would never be tried again."""

_PRIOR_EVENTS = 20.0
_SMOOTHING = {-2: 1, -1: 3, 0: 4, 1: 3, 2: 1}


class Schedule(IntEnum):
    EVEN = 0
    TRAFFIC = auto()
    PERFORMANCE = auto()


DAY_PLAN = record(
    cumulative=("f8", MOST_INTERVALS_IN_A_DAY + 1),  # the weight before each interval of today
    clock_intervals=("u1", MOST_INTERVALS_IN_A_DAY),  # each one's place on the local clock
)


def _smoothed(curves: Array) -> Array:
    """Return daily curves with each interval blended with its neighbours."""
    total = sum(weight * np.roll(curves, shift, axis=1) for shift, weight in _SMOOTHING.items())
    return np.asarray(total, np.float64) / sum(_SMOOTHING.values())


def _traffic(traffic_stats: Array) -> Array:
    """Return each line item's requests by interval, with the mean for those that were missed.

    The curve is flat until nearly the whole day has been seen.
    """
    seen = traffic_stats["days_seen"] > 0
    mean = traffic_stats["supply"].sum(axis=1, keepdims=True) / np.maximum(
        seen.sum(axis=1, keepdims=True), 1
    )
    near = _smoothed(seen)
    curves = np.where(near > 0, _smoothed(traffic_stats["supply"]) / np.maximum(near, 1e-9), mean)
    is_known = (seen.mean(axis=1, keepdims=True) >= 0.9) & (mean > 0)
    return np.where(is_known, curves, 1.0)


def _performance(traffic_stats: Array) -> Array:
    """Return each interval's event rate over the whole day's, shrunk toward 1."""
    events, wins = traffic_stats["events"], traffic_stats["wins"]
    rate = events.sum(axis=1, keepdims=True) / np.maximum(wins.sum(axis=1, keepdims=True), 1)
    prior = _PRIOR_EVENTS / sum(_SMOOTHING.values()) * max(_SMOOTHING.values())
    weights: Array = (_smoothed(events) + prior) / (_smoothed(wins) * rate + prior)
    return weights


def day_plans(
    schedules: Array,
    traffic_stats: Array,
    clock_intervals: Array,
    is_open: Array,
    is_targeted: Array,
) -> Array:
    """Return a DAY_PLAN for each line item.

    `clock_intervals` are today's. `is_open` and `is_targeted` say, for each line item and each of
    them, whether it is in a daypart, and in the targeted days and hours.
    """
    curves = np.ones((len(schedules), INTERVALS_IN_A_DAY))
    for schedule, curve_of in ((Schedule.TRAFFIC, _traffic), (Schedule.PERFORMANCE, _performance)):
        curves[schedules == schedule] = curve_of(traffic_stats[schedules == schedule])
    curves = np.maximum(curves / curves.mean(axis=1, keepdims=True), FLOOR_WEIGHT)
    # Users in other time zones can still match outside the targeted hours.
    weights = curves[:, clock_intervals] * is_open * np.where(is_targeted, 1, FLOOR_WEIGHT / 10)
    plans = np.zeros(len(schedules), DAY_PLAN)
    padding = (0, MOST_INTERVALS_IN_A_DAY - len(clock_intervals))
    plans["cumulative"][:, 1:] = np.pad(weights, ((0, 0), padding)).cumsum(axis=1)
    plans["clock_intervals"] = np.pad(clock_intervals, padding)
    return plans


@step
def interval_at(pacer: Record, now: float) -> int:
    """Return the interval of today's plan that a time falls in."""
    return min(max(int((now - pacer.day_start) / INTERVAL_SECONDS), 0), MOST_INTERVALS_IN_A_DAY - 1)


@step
def _weight_before(pacer: Record, plan: Record, now: float) -> float:
    """Return the plan's total weight from the start of the day until this time."""
    moment = min(max(now, pacer.period_start), pacer.period_end)
    interval = interval_at(pacer, moment)
    part = (moment - pacer.day_start) / INTERVAL_SECONDS - interval
    weight: float = plan.cumulative[interval] + part * (
        plan.cumulative[interval + 1] - plan.cumulative[interval]
    )
    return weight


@step
def weight_between(pacer: Record, plan: Record, start: float, end: float) -> float:
    """Return the plan's weight between two times, where an average interval weighs 1.

    Time outside the period has no weight.
    """
    return max(_weight_before(pacer, plan, end) - _weight_before(pacer, plan, start), 0.0)
