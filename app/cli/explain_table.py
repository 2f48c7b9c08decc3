"""Lays the result of `bidder explain` out as a table that fits the terminal."""

import shutil
import textwrap
from collections.abc import Iterator

import typer

from app.common.text_files import printable
from app.common.types import Json

_ROW = "{:<10} {:<23} {:<11} "
_FACTOR_ROW = "    {:<19} {:<13} "
_GOAL_INPUTS = {
    "completion_rate": "the chance that it is played to its end",
    "roas_goal": "the conversions' value is divided by it",
    "viewthrough_rate": "the share of paid views that earn revenue",
}
_NARROWEST, _WIDEST = 60, 120


def _number(value: float | None) -> str:
    return "" if value is None else f"{value:.8g}"


def _price(cpm: float) -> str:
    return f"{cpm:.6f}".rstrip("0").rstrip(".")


def _slot_factors(item: Json) -> Iterator[tuple[str, str, str]]:
    """Yield the output of each model slot, and where it came from."""
    for name, slot in item["slots"].items():
        source = "default" if slot["model"] is None else f"model {slot['model']}"
        leaf = f", leaf {slot['leaf_name']}" if slot["leaf_name"] else ""
        yield name, _number(slot["output"]), source + leaf


def _factors(item: Json) -> Iterator[tuple[str, str, str]]:
    """Yield the name, the value and a note for each step that the line item got through."""
    yield "creative", str(item["creative_id"]), f"deal {item['deal_id']}" if item["deal_id"] else ""
    if item["learning_boost"] > 1:
        note = "learning and behind its plan, so its built-in rate is raised"
        yield "learning boost", _number(item["learning_boost"]), note
    yield from _slot_factors(item)
    yield "p_view", _number(item["view_rate"]), ""
    for name, note in _GOAL_INPUTS.items():
        if name in item:
            yield name, _number(item[name]), note
    if "value_cpm" in item:
        note = "still learning, so cadence is at most 1" if item["is_learning"] else ""
        yield "EV", _number(item["expected_value_cpm"]), note
        factors = f"EV x cadence {item['cadence']:.8g} x modifier {item['bid_modifier']:.8g}"
        yield "value", _number(item["value_cpm"]), factors
    if "revenue_cpm" in item:
        yield "revenue", _number(item["revenue_cpm"]), item["revenue_type"]
    if "goal_multiplier" in item and "multiplier" in item:
        yield "goal's limit", _number(item["goal_multiplier"]), "the most that the average allows"
    if "uncapped_cpm" in item:
        yield "multiplier", _number(item["multiplier"]), "pacing"
        yield "uncapped bid", _number(item["uncapped_cpm"]), "after margins, fees and pacing"
    if item.get("bid_rate", 1) < 1:
        yield "bid rate", _number(item["bid_rate"]), "the chance that pacing lets it bid"
    if "unshaded_cpm" in item:
        yield "unshaded bid", _number(item["unshaded_cpm"]), "the auction is first price"
    if "price_cpm" in item:
        floor = f"after max_bid; the floor is {_price(item['floor_cpm'])}"
        yield "price", _price(item["price_cpm"]), floor
        if item["bid_cpm"] != item["price_cpm"]:
            yield "worth", _number(item["bid_cpm"]), "that price, in the account currency"


def _wrapped(start: str, text: str, width: int) -> str:
    """Wrap `text` in a column to the right of `start`."""
    lines = textwrap.wrap(printable(text), max(width - len(start), 10), break_on_hyphens=False)
    return (start + f"\n{' ' * len(start)}".join(lines)).rstrip()


def _line_item(item: Json, width: int) -> Iterator[str]:
    """Yield the lines of one line item: its result, why it stopped, and its factors."""
    price = _price(item["price_cpm"]) if "price_cpm" in item else ""
    row = _wrapped(_ROW.format(item["id"], item["result"], price), item["name"], width)
    if item["result"] == "bid":
        yield typer.style(row, fg="green", bold=True)
    else:
        yield typer.style(row, bold=True)
        yield _wrapped("    ", item["why"], width)
    for name, value, note in _factors(item) if "slots" in item else ():
        yield _wrapped(_FACTOR_ROW.format(name, value), note, width)


def _heading(title: str, verdict: Json, width: int) -> str:
    why = "" if verdict["result"] == "bid" else f" ({verdict['why']})"
    return _wrapped("", f"{title}: {verdict['result']}{why}", width)


def _impression(impression: Json, width: int) -> Iterator[str]:
    """Yield the lines of one impression, with the highest bids first."""
    yield _heading(f"Impression {impression['id']}", impression, width)
    if objection := impression["privacy_objection"]:
        yield _wrapped("", f"The user is not tracked, because of {objection}.", width)
    yield "\n" + _ROW.format("Line item", "Result", "Price (CPM)") + "Name"
    yield "-" * width
    items = impression["line_items"]
    for item in sorted(items, key=lambda i: (i["result"] != "bid", -i.get("price_cpm", -1))):
        yield "\n".join(_line_item(item, width)) + "\n"


def print_table(result: Json) -> None:
    """Print an explanation as wide as the terminal or `COLUMNS`, or else in 80 columns."""
    width = min(max(shutil.get_terminal_size().columns, _NARROWEST), _WIDEST)
    lines = [_heading(f"Request {result['request_id']}", result, width)]
    for impression in result["impressions"]:
        lines += _impression(impression, width)
    typer.echo("\n".join(lines).rstrip("\n"))
