"""The scores of a simulation, by line item and overall."""

from statistics import median
from typing import Any

from app.simulation.history import History
from app.simulation.scores import PacingScore, daily_scores
from bidder_core.jit import Array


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
