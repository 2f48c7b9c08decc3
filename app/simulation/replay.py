"""Runs one line item through a recorded auction log, a row at a time, on the real engine."""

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
"""A row's value is sent as a rate, divided by this. A power of two loses no precision."""
_PROGRESS_ROWS = 2000
_NOTICE_SECONDS = 10
"""The longest that a notice is held back. Sending them in groups is faster than one by one."""


class TooLongError(ValueError):
    """The log's times span more than MAX_DAYS."""


@dataclass(frozen=True)
class ReplaySetup:
    """The line item and the kind of auction that a log is replayed with."""

    budget: float
    click_value: float | None
    """What a click is worth. With None, the log's `value` column gives each row's value."""
    strategy: str = "adaptive"
    schedule: str = "traffic"
    is_first_price: bool = False
    reveals_price: bool = False
    """Whether the exchange reveals the price to beat, or only whether the bid won."""
    seed: int = 0
    goal_mode: str = "ceiling"
    """With `average`, the click value is the goal for the average cost of a click."""


class ReplayResult(NamedTuple):
    """Each row's bid and whether it won, in the log's order, with the run's history and scores."""

    bids_cpm: Array
    won: Array
    history: History
    scores: dict[str, Any]


class _PendingBid(NamedTuple):
    """A bid whose notices have not been sent yet."""

    bid: Bid
    market_price_cpm: float
    is_clicked: bool


def _replay_catalog(setup: ReplaySetup, start: float, end: float) -> ServingCatalog:
    """Return a catalog of one line item.

    Each request carries its row's rate as the viewability, and a tree with one leaf returns it as
    the prediction.
    """
    goal = {"type": "cpc", "value": setup.click_value, "mode": setup.goal_mode}
    slot, scale = "click_imp", 1.0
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
    """Return each row's time, and the start and end of a flight of whole hours that covers them."""
    if log.times is None:
        return START + DAY_SECONDS * np.arange(len(log)) / len(log), START, START + DAY_SECONDS
    times = START + log.times - log.times.min() // DAY_SECONDS * DAY_SECONDS
    if times.max() - START > MAX_DAYS * DAY_SECONDS:
        raise TooLongError(f"the log's times span more than {MAX_DAYS} days")
    return times, float(times.min() // 3600 * 3600), float((times.max() // 3600 + 1) * 3600)


def _requests(log: AuctionLog, rates: Array, order: Array, setup: ReplaySetup) -> Iterator[bytes]:
    """Yield a bid request for each row, in the given order.

    A row's context is hashed into the fields that the price model reads: size, site and placement.
    """
    blank = [""] * len(log)
    exchanges, sites, placements, widths, heights = (
        log.context.get(name, blank) for name in CONTEXT
    )
    floors, rate_list = log.numbers.get("floor_price", np.zeros(len(log))).tolist(), rates.tolist()
    imp = b'"banner":{"w":%d,"h":1,"format":[{"w":1,"h":1}]},"bidfloor":%a,"tagid":"%d"'
    template = b'{"id":"1","at":%d,"site":{"id":"%d"},"imp":[{"id":"1",' + imp
    template += b',"metric":[{"type":"viewability","value":%a}]}]}'
    auction = 1 if setup.is_first_price else 2
    for row in order.tolist():
        shape = 1 + mmh3.hash(f"{exchanges[row]} {widths[row]}x{heights[row]}", signed=False) // 4
        yield template % (
            auction,
            mmh3.hash(sites[row]),
            shape,
            floors[row],
            mmh3.hash(placements[row]),
            rate_list[row],
        )


def _send_notices(worker: SimulatedWorker, pending: list[_PendingBid], setup: ReplaySetup) -> None:
    """Send the pending bids' notices, and empty the list.

    A loss gets one only if prices are revealed.
    """
    for bid, price, is_clicked in pending:
        query = {"min_to_win": repr(price)} if setup.reveals_price else {}
        if bid.price >= price:
            query["price"] = repr(bid.price if setup.is_first_price else price)
            worker.notify(Route.BILLING, bid, query)
            if is_clicked:
                worker.notify(Route.CLICK, bid, {})
        elif query:
            worker.notify(Route.LOSS, bid, query)
    pending.clear()


def replay(
    log: AuctionLog, setup: ReplaySetup, progress: Callable[[int], None] = lambda _: None
) -> ReplayResult:
    """Replay the log. Raises TooLongError if it spans too many days.

    `progress` is called with the number of rows done so far.
    """
    prices = log.numbers["market_price"]
    rates = (
        log.numbers["value"] / _VALUE_SCALE if setup.click_value is None else log.numbers["pctr"]
    )
    times, start, end = _timeline(log)
    order = np.argsort(times, kind="stable")
    clicks = log.numbers.get("click", np.zeros(len(log))).tolist()
    worker = SimulatedWorker(_replay_catalog(setup, start, end), start, end, setup.seed)
    bids_cpm = np.zeros(len(log))
    rows = zip(
        order.tolist(),
        times[order].tolist(),
        prices[order].tolist(),
        _requests(log, rates, order, setup),
        strict=True,
    )
    pending: list[_PendingBid] = []
    send_by = start
    for done, (row, time, price, body) in enumerate(rows, 1):
        if time >= send_by:
            _send_notices(worker, pending, setup)
            worker.advance(time)
            send_by = min(time + _NOTICE_SECONDS, worker.next_tick)
        worker.advance(time)
        for bid in worker.auction(body):
            bids_cpm[row] = bid.price
            pending.append(_PendingBid(bid, price, clicks[row]))
        if done % _PROGRESS_ROWS == 0:
            progress(done)
    _send_notices(worker, pending, setup)
    worker.advance(end)
    history, won = worker.close(), (bids_cpm > 0) & (bids_cpm >= prices)
    return ReplayResult(bids_cpm, won, history, _score(log, setup, bids_cpm, won, history))


def _score(
    log: AuctionLog, setup: ReplaySetup, bids_cpm: Array, won: Array, history: History
) -> dict[str, Any]:
    """Score the replay's pacing, and compare what it bought with the best purchase in hindsight."""
    prices, (intervals,) = log.numbers["market_price"], history.intervals
    values = (
        log.numbers["value"]
        if setup.click_value is None
        else 1000 * setup.click_value * log.numbers["pctr"]
    )
    least_bids = np.maximum(prices, log.numbers.get("floor_price", 0))
    best = scores.hindsight_value(values, prices, np.round(values, 6) >= least_bids, setup.budget)
    best_at_goal = scores.hindsight_value_at_goal(values, least_bids, setup.budget)
    if setup.goal_mode == "average":
        best = best_at_goal
    spend, bids = float(intervals["spend"].sum()), int(np.count_nonzero(bids_cpm))
    clicks = int(np.count_nonzero(log.numbers["click"][won])) if "click" in log.numbers else None
    pacing, bought = scores.pacing_score(intervals, setup.budget), float(values[won].sum())
    result = {
        "strategy": setup.strategy,
        "spend": spend,
        "delivery": spend / setup.budget,
        "gap": pacing and pacing.gap,
        "slot_error": pacing and pacing.slot_error,
        "value_share": bought / best if best else None,
        "click_share": bought / best_at_goal if best_at_goal and setup.click_value else None,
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
