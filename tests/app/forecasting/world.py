"""A made-up market whose true curves are known, and the logs that a bidder would keep of it."""

import json
from datetime import UTC, datetime

import numpy as np
from typer.testing import CliRunner

from app.cli.commands import cli
from tests.app.analysis.logs import write
from tests.support.builders import line_item

MONDAY, DAY = 1_799_020_800, 86_400
MULTIPLIER, WEIGHT, MARKUP = 0.6, 50.0, 1.25


def forecast_item(id=7, **changes):  # noqa: A002
    settings = {
        "goal": {"type": "cpc", "value": 2},
        "revenue": {"type": "cost_plus", "margin": 0.25},
    }
    return line_item(id, **settings | {"budget": {"daily": 200}} | changes)


def auctions(count, seed):
    rng = np.random.default_rng(seed)
    rates = rng.lognormal(np.log(0.002), 0.4, count)
    prices = 2 * (rates / 0.002) ** 0.3 * rng.lognormal(0, 0.6, count)
    return rates, prices, rng.lognormal(0, 0.5, count)


def truth(control, available, goal=2):
    """Impressions, spend and clicks."""
    rates, prices, rivals = auctions(400_000, 99)
    won = control * 1000 * goal * rates / MARKUP >= np.maximum(prices, rivals)
    return [available * np.mean(won * each) for each in (1, MARKUP * prices / 1000, rates)]


def write_logs(
    data_dir,
    seconds,
    *,
    line_item_id=7,
    is_told=False,
    clicks=0.0,
    bias=None,
    rate_factor=1,
    **changes,
):
    """A row for each of the `seconds` after Monday began. `clicks` scales the predicted rate.

    `bias` scales all the line items' bids, and `rate_factor` the rates.
    A change is a function of the row's number.
    """
    rng, available, events = np.random.default_rng(1), [], []
    columns = (column.tolist() for column in auctions(len(seconds), line_item_id + int(seconds[0])))
    for n, (second, rate, price, rival) in enumerate(zip(seconds, *columns, strict=True)):
        time, bid_id = datetime.fromtimestamp(MONDAY + second, UTC), f"{line_item_id}-{second}"
        factor, rate = bias[n] if bias else 1, rate * rate_factor
        multiplier, rival = MULTIPLIER * factor, rival * factor
        bid = multiplier * 2000 * rate / MARKUP
        row = {"time": time, "line_item_id": line_item_id, "weight": WEIGHT, "floor_cpm": 0.0}
        row |= {"reason": "bid" if bid > rival else "outbid", "auction": "second_price"}
        row |= {"click_imp": rate, "expected_value_cpm": 2000 * rate, "value_cpm": 2000 * rate}
        row |= {"multiplier": multiplier, "uncapped_cpm": bid, "rival_cpm": rival}
        row |= {"sent_bid_id": bid_id, "sent_bid_cpm": max(bid, rival)}
        row |= {name: change(n) for name, change in changes.items() if change(n) is not None}
        if row["reason"] in ("paused", "frequency_cap", "day_or_hour"):
            row |= {"value_cpm": None, "multiplier": None}
        is_ours, weight = row["reason"] == "bid", row["weight"]
        if not is_ours:
            row["sent_bid_cpm"] = rival
        available.append(row)
        event = {"time": time, "bid_time": time, "bid_id": bid_id}
        event["line_item_id"] = line_item_id if is_ours else 0
        if row["sent_bid_cpm"] >= price:
            amounts = {"impressions": weight, "revenue_nanos": int(weight * MARKUP * price * 1e6)}
            events.append(event | amounts | {"kind": "impression", "price_cpm": price})
            events += [event | {"kind": "click"}] * rng.poisson(clicks * rate * weight)
        elif is_told:
            events.append(event | {"kind": "loss", "min_to_win_cpm": price})
    write(data_dir, "available", available)
    write(data_dir, "events", events)


def evenly(count, start=0, end=DAY):
    return np.linspace(start, end, count, endpoint=False) + (end - start) / count / 2


def run(*flags):
    return CliRunner().invoke(cli, ["forecast", *map(str, flags)], catch_exceptions=False)


def forecast(*flags):
    result = run(*flags, "--json")
    assert result.exit_code == 0, result.output
    return json.loads(result.stdout)


def figures(point):
    return [point[name] for name in ("impressions", "spend", "events")]
