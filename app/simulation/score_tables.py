"""Lays scores out as tables of text, for the terminal and for the HTML report."""

from typing import Any

from app.common.types import TextTable
from app.simulation.scores import FULL_DELIVERY

_PERCENTAGES = ("delivery", "gap", "slot_error", "win_rate")


def format_score(name: str, value: object) -> str:
    """Return a score as text, in the format that suits its name."""
    if value is None:
        return "-"
    if not isinstance(value, float):
        return f"{value:,}" if isinstance(value, int) and name != "id" else str(value)
    if name.endswith(_PERCENTAGES):
        return f"{value:.2%}"
    return f"{value:.4f}" if "share" in name or value < 10 else f"{value:,.2f}"


def side_by_side(results: list[dict[str, Any]]) -> TextTable:
    """Return a table with a row for each score and a column for each strategy."""
    names = [name for name, value in results[0].items() if not isinstance(value, list)]
    return [
        [name.replace("_", " "), *(format_score(name, result[name]) for result in results)]
        for name in names
    ]


def overall(results: list[dict[str, Any]], days: int) -> TextTable:
    """Return a simulation's scores side by side. Each line item is scored on its own days."""
    labels = {"days": "budgets scored", "days short of supply": "budgets short of supply"}
    heading, *rows = side_by_side(results)
    rows = [[labels.get(label, label), *cells] for label, *cells in rows]
    return [heading, ["days", *[str(days)] * len(results)], *rows]


def _listed(items: list[dict[str, Any]]) -> str:
    ids = ", ".join(str(item["id"]) for item in items[:20]) + ", ..." * (len(items) > 20)
    return f"Line item{'s' * (len(items) > 1)} {ids}"


def supply_notes(results: list[dict[str, Any]], requests: int, days: int) -> list[str]:
    """Explain the line items that made no bid or fell short, under even the best strategy."""
    runs = zip(*(result["line_items"] for result in results), strict=True)
    items = [max(run, key=lambda item: (item["delivery"] or 0, item["bids"])) for run in runs]
    notes = []
    if silent := [item for item in items if not item["bids"]]:
        notes.append(
            f"{_listed(silent)} made no bid. A pause, a flight's dates or a targeting rule can"
            " cause that; `bidder explain` gives the reason for one request."
        )
    measured = (item for item in items if item["bids"] and item["delivery"] is not None)
    behind = [item for item in measured if item["delivery"] < FULL_DELIVERY]
    if short := [item for item in behind if item["days_short_of_supply"]]:
        least = min(item["delivery"] for item in short)
        needed = float(f"{1.5 * requests / least:.2g}") if least else 0
        more = f"raise --requests to about {needed:,.0f}" if needed else "raise the bids"
        notes.append(
            f"{_listed(short)} fell short of the budget. The usual cause is thin supply:"
            f" {requests:,} requests a day are too few to spend it at these bids, so the scores say"
            f" little about pacing. Lower the budgets, or {more}. A frequency cap or a shared"
            " budget can also hold a line item back."
        )
    if others := [item for item in behind if not item["days_short_of_supply"]]:
        notes.append(
            f"{_listed(others)} had enough supply, but scored under the budget. Revenue from clicks"
            " and views is scored at its expected value, so a budget that a few clicks use up can"
            " score low. A frequency cap or a shared budget can also hold a line item back."
        )
    if split := [item for item in behind if item["days"] > days]:
        notes.append(
            f"{_listed(split)} had only part of the first day to spend its budget in, because of"
            " the time zone. Give --start the local midnight, in UTC, or simulate more --days."
        )
    return notes


def by_line_item(line_items: list[dict[str, Any]], heading: str = "line item") -> TextTable:
    """Return a table with a row for each line item, or for each insertion order."""
    columns = {
        "id": heading,
        "spend": "spend",
        "delivery": "delivery",
        "least_delivery": "worst day",
        "days_short_of_supply": "days short",
        "median_gap": "gap",
        "median_slot_error": "slot error",
        "win_rate": "win rate",
        "cost_per_event": "per event",
        "roas": "ROAS",
    }
    return [
        list(columns.values()),
        *([format_score(name, item[name]) for name in columns] for item in line_items),
    ]
