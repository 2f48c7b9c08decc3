"""One line item against a recorded log, which it sees a row at a time."""

import tempfile
from collections.abc import Callable, Iterator
from dataclasses import dataclass
from datetime import UTC, datetime
from pathlib import Path
from typing import Any, NamedTuple

import mmh3
import numpy as np
import orjson

from app.engine.serving.catalog import ServingCatalog, prepare_catalog
from app.engine.tokens.codec import Route
from app.simulation import scores
from app.simulation.auction_log import CONTEXT, AuctionLog
from app.simulation.history import History
from app.simulation.simulated_worker import START, Bid, SimulatedWorker
from bidder_core.jit.decorators import Array
from bidder_core.units import DAY_SECONDS

MAX_DAYS = 92

_VALUE_SCALE = 2.0**24
"""A row's value travels as a rate, this many times smaller. A power of two loses no digit."""
_PROGRESS_ROWS = 2000
_NOTICE_SECONDS = 10
"""The longest that a notice waits. Sending a few at a time is quicker than one by one."""


class TooLongError(ValueError):
    pass


@dataclass(frozen=True)
class Setup:
    budget: float
    click_value: float | None
    """None takes the log's `value` column."""
    strategy: str = "adaptive"
    schedule: str = "traffic"
    is_first_price: bool = False
    tells_price: bool = False
    """Whether the exchange gives the price to beat, or only a win or a loss."""
    seed: int = 0


class Replay(NamedTuple):
    bids_cpm: Array
    won: Array
    history: History
    scores: dict[str, Any]


def _catalog(setup: Setup, start: float, end: float) -> ServingCatalog:
    """The row's rate comes as the request's viewability, and a one-leaf tree passes it on."""
    goal, slot, scale = {"type": "cpc", "value": setup.click_value}, "click_imp", 1.0
    if setup.click_value is None:
        goal, slot, scale = {"type": "custom"}, "expected_value", _VALUE_SCALE
    flight = {
        name: datetime.fromtimestamp(t, UTC).isoformat()
        for name, t in (("start", start), ("end", end))
    }
    pacing = {"strategy": setup.strategy, "schedule": setup.schedule}
    item = {"id": 1, "advertiser_id": 1, "creatives": [1], "goal": goal, "models": {slot: 1}}
    item["budget"] = flight | {"lifetime": setup.budget}
    item["pacing"] = pacing | {"multiplier": 1} if setup.strategy == "fixed" else pacing
    catalog = {
        "advertisers": [{"id": 1, "domain": "advertiser.example"}],
        "creatives": [
            {
                "id": 1,
                "advertiser_id": 1,
                "w": 1,
                "h": 1,
                "markup": "${CLICK_URL}",
                "click_url": "https://advertiser.example/",
            }
        ],
        "custom_models": [
            {"id": 1, "bonsai": f"value: compute(predicted_iab_view_rate, {scale}, _, _, _)"}
        ],
        "line_items": [item],
    }
    with tempfile.TemporaryDirectory() as folder:
        (path := Path(folder) / "replay.json").write_bytes(orjson.dumps(catalog))
        return prepare_catalog(path)


def _timeline(log: AuctionLog) -> tuple[Array, float, float]:
    """When each row comes, and the flight: the whole hours that the rows span."""
    if log.times is None:
        return START + DAY_SECONDS * np.arange(len(log)) / len(log), START, START + DAY_SECONDS
    times = START + log.times - log.times.min() // DAY_SECONDS * DAY_SECONDS
    if times.max() - START > MAX_DAYS * DAY_SECONDS:
        raise TooLongError(f"the log's times span more than {MAX_DAYS} days")
    return times, float(times.min() // 3600 * 3600), float((times.max() // 3600 + 1) * 3600)


def _requests(log: AuctionLog, rates: Array, order: Array, setup: Setup) -> Iterator[bytes]:
    """A row's context goes where the price model looks: its size, its site and its placement."""
    blank = [""] * len(log)
    exchanges, sites, slots, widths, heights = (log.context.get(name, blank) for name in CONTEXT)
    floors, rate_list = log.numbers.get("floor_price", np.zeros(len(log))).tolist(), rates.tolist()
    slot = b'"banner":{"w":%d,"h":1,"format":[{"w":1,"h":1}]},"bidfloor":%a,"tagid":"%d"'
    template = b'{"id":"1","at":%d,"site":{"id":"%d"},"imp":[{"id":"1",' + slot
    template += b',"metric":[{"type":"viewability","value":%a}]}]}'
    auction = 1 if setup.is_first_price else 2
    for row in order.tolist():
        shape = 1 + mmh3.hash(f"{exchanges[row]} {widths[row]}x{heights[row]}", signed=False) // 4
        yield template % (
            auction,
            mmh3.hash(sites[row]),
            shape,
            floors[row],
            mmh3.hash(slots[row]),
            rate_list[row],
        )


def _send_notices(
    venue: SimulatedWorker, pending: list[tuple[Bid, float, bool]], setup: Setup
) -> None:
    """Without the price to beat to tell, a loss is silent."""
    for bid, price, is_clicked in pending:
        query = {"min_to_win": repr(price)} if setup.tells_price else {}
        if bid.price >= price:
            query["price"] = repr(bid.price if setup.is_first_price else price)
            venue.notify(Route.BILLING, bid, query)
            if is_clicked:
                venue.notify(Route.CLICK, bid, {})
        elif query:
            venue.notify(Route.LOSS, bid, query)
    pending.clear()


def replay(
    log: AuctionLog, setup: Setup, progress: Callable[[int], None] = lambda _: None
) -> Replay:
    """`progress` is told of rows done. Raises TooLongError if the log spans too long."""
    prices = log.numbers["market_price"]
    rates = (
        log.numbers["value"] / _VALUE_SCALE if setup.click_value is None else log.numbers["pctr"]
    )
    times, start, end = _timeline(log)
    order = np.argsort(times, kind="stable")
    clicks = log.numbers.get("click", np.zeros(len(log))).tolist()
    venue = SimulatedWorker(_catalog(setup, start, end), start, end, setup.seed)
    bids_cpm = np.zeros(len(log))
    rows = zip(
        order.tolist(),
        times[order].tolist(),
        prices[order].tolist(),
        _requests(log, rates, order, setup),
        strict=True,
    )
    pending: list[tuple[Bid, float, bool]] = []
    send_by = start
    for done, (row, time, price, body) in enumerate(rows, 1):
        if time >= send_by:
            _send_notices(venue, pending, setup)
            venue.advance(time)
            send_by = min(time + _NOTICE_SECONDS, venue.next_tick)
        venue.advance(time)
        for bid in venue.auction(body):
            bids_cpm[row] = bid.price
            pending.append((bid, price, clicks[row]))
        if done % _PROGRESS_ROWS == 0:
            progress(done)
    _send_notices(venue, pending, setup)
    venue.advance(end)
    history, won = venue.close(), (bids_cpm > 0) & (bids_cpm >= prices)
    return Replay(bids_cpm, won, history, _score(log, setup, bids_cpm, won, history))


def _score(
    log: AuctionLog, setup: Setup, bids_cpm: Array, won: Array, history: History
) -> dict[str, Any]:
    prices, (slots,) = log.numbers["market_price"], history.slots
    values = (
        log.numbers["value"]
        if setup.click_value is None
        else 1000 * setup.click_value * log.numbers["pctr"]
    )
    least_bids = np.maximum(prices, log.numbers.get("floor_price", 0))
    best = scores.hindsight_value(values, prices, np.round(values, 6) >= least_bids, setup.budget)
    spend, bids = float(slots["spend"].sum()), int(np.count_nonzero(bids_cpm))
    clicks = int(np.count_nonzero(log.numbers["click"][won])) if "click" in log.numbers else None
    pacing = scores.pacing_score(slots, setup.budget)
    result = {
        "strategy": setup.strategy,
        "spend": spend,
        "delivery": spend / setup.budget,
        "gap": pacing and pacing.gap,
        "slot_error": pacing and pacing.slot_error,
        "value_share": float(values[won].sum()) / best if best else None,
        "bids": bids,
        "wins": int(won.sum()),
        "win_rate": float(won.sum()) / bids if bids else None,
        "clicks": clicks,
        "cost_per_click": spend / clicks if clicks else None,
    }
    if setup.is_first_price:
        for suffix, rows in (("", slice(None)), ("_second_half", slice(len(log) // 2, None))):
            surplus = float(((values - bids_cpm) * won)[rows].sum())
            result[f"surplus_share{suffix}"] = scores.surplus_share(
                surplus, values[rows], prices[rows]
            )
            result[f"best_constant_share{suffix}"] = scores.best_constant_surplus(
                values[rows], least_bids[rows], prices[rows]
            )
    return result
