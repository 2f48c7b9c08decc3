"""How well spend followed its plan, and how close its purchases came to the best possible.

The scores of a simulation, by line item and overall.

How scores are written in a table, on the terminal and in a report alike.
"""

from statistics import median
from typing import Any, NamedTuple

import numpy as np

from app.common.types import TextTable
from app.simulation.history import History
from bidder_core.jit.decorators import Array

_PERCENTAGES = ("delivery", "gap", "slot_error", "win_rate")


def written(name: str, value: object) -> str:
    if value is None:
        return "-"
    if not isinstance(value, float):
        return f"{value:,}" if isinstance(value, int) and name != "id" else str(value)
    if name.endswith(_PERCENTAGES):
        return f"{value:.2%}"
    return f"{value:.4f}" if "share" in name or value < 10 else f"{value:,.2f}"


def side_by_side(results: list[dict[str, Any]]) -> TextTable:
    """A column for each strategy."""
    names = [name for name, value in results[0].items() if not isinstance(value, list)]
    return [
        [name.replace("_", " "), *(written(name, result[name]) for result in results)]
        for name in names
    ]


def by_line_item(line_items: list[dict[str, Any]]) -> TextTable:
    columns = {
        "id": "line item",
        "spend": "spend",
        "least_delivery": "least delivery",
        "days_short_of_supply": "days short",
        "median_gap": "gap",
        "median_slot_error": "slot error",
        "win_rate": "win rate",
        "cost_per_event": "per event",
    }
    return [
        list(columns.values()),
        *([written(name, item[name]) for name in columns] for item in line_items),
    ]


_SHORT_SHARE = 0.25


class PacingScore(NamedTuple):
    delivery: float
    """Spend over budget."""
    gap: float
    """The mean distance between cumulative spend and cumulative plan, over the budget."""
    slot_error: float
    """The root mean square of a slot's spend less its plan, over the mean slot's plan."""
    is_short_of_supply: bool
    """The control was at its limit for a quarter of the plan."""


def pacing_score(slots: Array, budget: float | None = None) -> PacingScore | None:
    """Of one line item's `history.SLOT`s. None if nothing was planned in them."""
    slots = slots[(slots["plan"] > 0) | (slots["delivered"] > 0)]
    planned = float(slots["plan"].sum())
    if not planned > 0:
        return None
    budget, errors = budget or planned, slots["delivered"] - slots["plan"]
    return PacingScore(
        delivery=float(slots["delivered"].sum()) / budget,
        gap=float(np.abs(errors.cumsum()).mean()) / budget,
        slot_error=float(np.sqrt(np.mean(errors**2))) / (planned / len(slots)),
        is_short_of_supply=bool(slots["plan"][slots["is_at_limit"]].sum() > _SHORT_SHARE * planned),
    )


def daily_scores(slots: Array) -> list[PacingScore]:
    days = (slots[slots["day_start"] == day] for day in np.unique(slots["day_start"]))
    return [score for score in map(pacing_score, days) if score]


def hindsight_value(values: Array, prices: Array, can_win: Array, budget: float) -> float:
    """Buys rows in order of value for money, and a part of the first that does not fit."""
    values, costs = values[can_win], prices[can_win] / 1000
    order = np.argsort(costs / np.maximum(values, 1e-300), kind="stable")
    spent, gained = np.cumsum(costs[order]), np.cumsum(values[order])
    return float(np.interp(budget, np.append(0, spent), np.append(0, gained)))


def best_constant_surplus(values_cpm: Array, least_bids_cpm: Array, prices_cpm: Array) -> float:
    """The surplus share of bidding the one share of the value that does best in hindsight."""
    needed = least_bids_cpm / np.maximum(values_cpm, 1e-300)
    order = np.argsort(needed)
    surpluses = (1 - needed[order]) * np.cumsum(values_cpm[order])
    return surplus_share(float(surpluses.max(initial=0)), values_cpm, prices_cpm)


def surplus_share(surplus_cpm: float, values_cpm: Array, prices_cpm: Array) -> float:
    possible = float(np.maximum(values_cpm - prices_cpm, 0).sum())
    return surplus_cpm / possible if possible else 0.0


def _totals(slots: Array) -> dict[str, Any]:
    spend, bids, wins, events = (
        float(slots[name].sum()) for name in ("spend", "bids", "wins", "events")
    )
    return {
        "spend": spend,
        "bids": int(bids),
        "wins": int(wins),
        "win_rate": wins / bids if bids else None,
        "events": int(events),
        "cost_per_event": spend / events if events else None,
    }


def _over_days(days: list[PacingScore]) -> dict[str, Any]:
    """The range of delivery is over the days with enough supply, unless there are none."""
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
    """Each line item is scored on each of its own days."""
    days = [daily_scores(slots) for slots in history.slots]
    overall = _over_days([day for own in days for day in own]) | _totals(history.slots)
    del overall["events"], overall["cost_per_event"]  # Goals differ, so these do not add up.
    line_items = [
        {
            "id": number,
            "name": name,
            **_over_days(own),
            **_totals(slots),
            "daily": [day._asdict() for day in own],
        }
        for number, name, own, slots in zip(
            history.ids, history.names, days, history.slots, strict=True
        )
    ]
    return {"strategy": strategy, **overall, "line_items": line_items}
