"""Scores how closely spend followed its plan, and how near the purchases came to the best."""

from statistics import median
from typing import Any, NamedTuple

import numpy as np

from app.simulation.history import History
from bidder_core.jit.decorators import Array

_SHORT_SHARE = 0.25
"""A day is short of supply if the control was at its limit for this share of the plan."""
FULL_DELIVERY = 0.9
"""A line item that delivers less than this share of its budget has fallen short."""


class PacingScore(NamedTuple):
    """How well one line item paced over one period."""

    delivery: float
    """Spend divided by the budget."""
    gap: float
    """The mean distance between cumulative spend and cumulative plan, as a share of the budget."""
    slot_error: float
    """The root mean square of a quarter hour's spend less its plan, divided by the mean plan."""
    is_short_of_supply: bool


def pacing_score(intervals: Array, budget: float | None = None) -> PacingScore | None:
    """Score one line item's quarter hours. Return None if nothing was planned in them."""
    intervals = intervals[(intervals["plan"] > 0) | (intervals["delivered"] > 0)]
    planned = float(intervals["plan"].sum())
    if not planned > 0:
        return None
    budget, errors = budget or planned, intervals["delivered"] - intervals["plan"]
    delivery = float(intervals["delivered"].sum()) / budget
    # Without a control, a line item buys all that it can.
    is_unpaced_and_short = delivery < FULL_DELIVERY and np.isnan(intervals["control"]).all()
    return PacingScore(
        delivery=delivery,
        gap=float(np.abs(errors.cumsum()).mean()) / budget,
        slot_error=float(np.sqrt(np.mean(errors**2))) / (planned / len(intervals)),
        is_short_of_supply=bool(
            is_unpaced_and_short
            or intervals["plan"][intervals["is_at_limit"]].sum() > _SHORT_SHARE * planned
        ),
    )


def daily_scores(intervals: Array) -> list[PacingScore]:
    """Score each of a line item's days that had a plan."""
    days = (intervals[intervals["day_start"] == day] for day in np.unique(intervals["day_start"]))
    return [score for score in map(pacing_score, days) if score]


def hindsight_value(values: Array, prices: Array, can_win: Array, budget: float) -> float:
    """Return the most value that the budget could have bought with every price known.

    It buys rows in order of value for money, and a fraction of the first row that does not fit.
    """
    values, costs = values[can_win], prices[can_win] / 1000
    order = np.argsort(costs / np.maximum(values, 1e-300), kind="stable")
    spent, gained = np.cumsum(costs[order]), np.cumsum(values[order])
    return float(np.interp(budget, np.append(0, spent), np.append(0, gained)))


def hindsight_value_at_goal(values_cpm: Array, prices_cpm: Array, budget: float) -> float:
    """Return the most value that the budget could have bought for no more than that value in all.

    A row's value is the goal times its event rate, so the average event then costs the goal.
    """
    order = np.argsort(prices_cpm / np.maximum(values_cpm, 1e-300), kind="stable")
    spent, gained = (np.append(0, np.cumsum(cpm[order])) for cpm in (prices_cpm, values_cpm))
    last = np.flatnonzero(spent <= gained)[-1]
    return float(min(gained[last], np.interp(1000 * budget, spent, gained)))


def best_constant_surplus(values_cpm: Array, least_bids_cpm: Array, prices_cpm: Array) -> float:
    """Return the surplus share of the best constant shading factor, chosen in hindsight."""
    needed = least_bids_cpm / np.maximum(values_cpm, 1e-300)
    order = np.argsort(needed)
    surpluses = (1 - needed[order]) * np.cumsum(values_cpm[order])
    return surplus_share(float(surpluses.max(initial=0)), values_cpm, prices_cpm)


def surplus_share(surplus_cpm: float, values_cpm: Array, prices_cpm: Array) -> float:
    """Return a surplus as a share of what bidding exactly each price would have earned."""
    possible = float(np.maximum(values_cpm - prices_cpm, 0).sum())
    return surplus_cpm / possible if possible else 0.0


def _totals(intervals: Array) -> dict[str, Any]:
    """Add up one or more line items' quarter hours."""
    spend, bids, wins, events = (
        float(intervals[name].sum()) for name in ("spend", "bids", "wins", "events")
    )
    return {
        "spend": spend,
        "bids": int(bids),
        "wins": int(wins),
        "win_rate": wins / bids if bids else None,
        "events": int(events),
        "cost_per_event": spend / events if events else None,
        "conversion_value": (value := float(intervals["conversion_value"].sum())),
        "roas": value / spend if spend else None,
    }


def _over_days(days: list[PacingScore]) -> dict[str, Any]:
    """Summarise daily scores.

    The range of delivery leaves out days short of supply, unless all were.
    """
    supplied = [day for day in days if not day.is_short_of_supply] or days
    return {
        "days": len(days),
        "days_short_of_supply": sum(day.is_short_of_supply for day in days),
        "least_delivery": min((day.delivery for day in supplied), default=None),
        "most_delivery": max((day.delivery for day in supplied), default=None),
        "median_gap": median(day.gap for day in days) if days else None,
        "median_slot_error": median(day.slot_error for day in days) if days else None,
    }


def summarise(history: History, strategy: str) -> dict[str, Any]:
    """Return a simulation's scores, overall, by line item and by order. Each has its own days."""
    days = [daily_scores(intervals) for intervals in history.intervals]
    overall = _over_days([day for own in days for day in own]) | _totals(history.intervals)
    del overall["events"], overall["cost_per_event"]  # Goals differ, so these do not add up.
    line_items = [
        {
            "id": number,
            "name": name,
            **_over_days(own),
            **_totals(intervals),
            "delivery": whole.delivery if (whole := pacing_score(intervals)) else None,
            "daily": [day._asdict() for day in own],
        }
        for number, name, own, intervals in zip(
            history.ids, history.names, days, history.intervals, strict=True
        )
    ]
    orders = history.insertion_orders
    by_order = summarise(orders, strategy)["line_items"] if orders else []
    return {"strategy": strategy, **overall, "line_items": line_items, "insertion_orders": by_order}
