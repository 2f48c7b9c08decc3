"""How a period's budget is spread over its slots."""

from enum import IntEnum, auto

import numpy as np

from bidder_core.jit.decorators import Array, Record, record, step
from bidder_core.pacing.state import MOST_SLOTS_IN_A_DAY, SLOT_SECONDS, SLOTS_IN_A_DAY

FLOOR_WEIGHT = 0.02
"""Of the mean. A slot with no weight would never be tried again."""

_PRIOR_EVENTS = 20.0
_SMOOTHING = {-2: 1, -1: 3, 0: 4, 1: 3, 2: 1}


class Schedule(IntEnum):
    EVEN = 0
    TRAFFIC = auto()
    PERFORMANCE = auto()


DAY_PLAN = record(
    cumulative=("f8", MOST_SLOTS_IN_A_DAY + 1),  # the weight before each slot of today
    clock_slots=("u1", MOST_SLOTS_IN_A_DAY),  # which slot of the local clock each one is
)


def _smoothed(curves: Array) -> Array:
    total = sum(weight * np.roll(curves, shift, axis=1) for shift, weight in _SMOOTHING.items())
    return np.asarray(total, np.float64) / sum(_SMOOTHING.values())


def _traffic(traffic_stats: Array) -> Array:
    """Even until nearly the whole day has been seen. Slots that were missed take the mean."""
    seen = traffic_stats["days_seen"] > 0
    mean = traffic_stats["supply"].sum(axis=1, keepdims=True) / np.maximum(
        seen.sum(axis=1, keepdims=True), 1
    )
    near = _smoothed(seen)
    curves = np.where(near > 0, _smoothed(traffic_stats["supply"]) / np.maximum(near, 1e-9), mean)
    is_known = (seen.mean(axis=1, keepdims=True) >= 0.9) & (mean > 0)
    return np.where(is_known, curves, 1.0)


def _performance(traffic_stats: Array) -> Array:
    """Each slot's events for an impression, over the whole day's, shrunk toward 1."""
    events, wins = traffic_stats["events"], traffic_stats["wins"]
    rate = events.sum(axis=1, keepdims=True) / np.maximum(wins.sum(axis=1, keepdims=True), 1)
    prior = _PRIOR_EVENTS / sum(_SMOOTHING.values()) * max(_SMOOTHING.values())
    weights: Array = (_smoothed(events) + prior) / (_smoothed(wins) * rate + prior)
    return weights


def day_plans(
    schedules: Array, traffic_stats: Array, clock_slots: Array, is_open: Array, is_targeted: Array
) -> Array:
    """A DAY_PLAN for each line item.

    `clock_slots` are today's. `is_open` and `is_targeted` say, for each line item and each of
    them, whether it is in a daypart, and in the targeted days and hours.
    """
    curves = np.ones((len(schedules), SLOTS_IN_A_DAY))
    for schedule, curve_of in ((Schedule.TRAFFIC, _traffic), (Schedule.PERFORMANCE, _performance)):
        curves[schedules == schedule] = curve_of(traffic_stats[schedules == schedule])
    curves = np.maximum(curves / curves.mean(axis=1, keepdims=True), FLOOR_WEIGHT)
    # Users in other time zones can still match outside the targeted hours.
    weights = curves[:, clock_slots] * is_open * np.where(is_targeted, 1, FLOOR_WEIGHT / 10)
    plans = np.zeros(len(schedules), DAY_PLAN)
    padding = (0, MOST_SLOTS_IN_A_DAY - len(clock_slots))
    plans["cumulative"][:, 1:] = np.pad(weights, ((0, 0), padding)).cumsum(axis=1)
    plans["clock_slots"] = np.pad(clock_slots, padding)
    return plans


@step
def slot_at(pacer: Record, now: float) -> int:
    return min(max(int((now - pacer.day_start) / SLOT_SECONDS), 0), MOST_SLOTS_IN_A_DAY - 1)


@step
def _weight_before(pacer: Record, plan: Record, now: float) -> float:
    moment = min(max(now, pacer.period_start), pacer.period_end)
    slot = slot_at(pacer, moment)
    part = (moment - pacer.day_start) / SLOT_SECONDS - slot
    weight: float = plan.cumulative[slot] + part * (
        plan.cumulative[slot + 1] - plan.cumulative[slot]
    )
    return weight


@step
def weight_between(pacer: Record, plan: Record, start: float, end: float) -> float:
    """In slots of the mean weight. Time outside the period has none."""
    return max(_weight_before(pacer, plan, end) - _weight_before(pacer, plan, start), 0.0)
