"""Lays scores out as tables of text, for the terminal and for the HTML report."""

from typing import Any

from app.common.types import TextTable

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


def by_line_item(line_items: list[dict[str, Any]]) -> TextTable:
    """Return a table with a row for each line item."""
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
        *([format_score(name, item[name]) for name in columns] for item in line_items),
    ]
