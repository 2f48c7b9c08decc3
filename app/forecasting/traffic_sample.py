"""Reads the last day of the sample of all traffic, with the outcomes of the bids made on it."""

from typing import TYPE_CHECKING, NamedTuple

import numpy as np

from app.forecasting.build import NoForecastError
from app.forecasting.log_samples import OUTCOMES, code_of, date_of, running_buckets
from bidder_core.decision.records import Auction
from bidder_core.jit.decorators import Array, fields, record
from bidder_core.units import DAY_SECONDS

if TYPE_CHECKING:
    from duckdb import DuckDBPyConnection

SAMPLED = record(
    seconds="f8",
    weight="f8",
    sent_line_item_id="i8",  # -1 if no bid went out
    auction="i1",
    floor_cpm="f8",  # this and the next two are of the bid that went out, or NaN
    sent_bid_cpm="f8",
    unshaded_cpm="f8",
    is_won="?",
    price_cpm="f8",
    min_to_win_cpm="f8",
)
"""One sampled impression, and what became of it."""

_IN_WINDOW = f"""
    day >= $first_day AND epoch(time) > $until - {DAY_SECONDS} AND epoch(time) <= $until"""
_SAMPLE = f"""
    CREATE OR REPLACE TEMP TABLE sample AS
    SELECT epoch(time) AS seconds, least(weight * $chance_for_weight, 1) AS chance,
        weight / chance AS weight, exchange, request, users,
        coalesce(sent_line_item_id, -1) AS sent_line_item_id,
        {code_of("sent_auction", Auction.__members__, Auction.SECOND_PRICE)} AS auction,
        sent_floor_cpm AS floor_cpm, sent_bid_cpm, sent_unshaded_cpm AS unshaded_cpm,
        if(sent_bid_id IS NULL, NULL, hash(sent_bid_id)) AS bid
    FROM traffic
    WHERE {_IN_WINDOW} AND hash(hash(time, weight, request, sent_bid_id)) / 2 ** 64 <= chance"""
_ROWS = """
    SELECT * EXCLUDE (bid, is_won), coalesce(is_won, false) AS is_won
    FROM sample LEFT JOIN outcomes USING (bid) ORDER BY seconds DESC, request, sent_bid_cpm"""


class TrafficSample(NamedTuple):
    """The sampled impressions, newest first."""

    rows: Array
    """The SAMPLED records. The next three have an item for each."""
    exchanges: list[str]
    requests: list[str]
    users: list[list[int]]
    until: float
    is_running: Array
    """Whether the bidder was running, for each five minutes back from `until`."""


def read_traffic(
    logs: "DuckDBPyConnection", most_rows: int, until: float | None = None
) -> TrafficSample:
    """Read about `most_rows` of the 24 hours up to `until`, by default the end of the sample.

    Raises NoForecastError if there are none.
    """
    ((end,),) = logs.execute("SELECT epoch(max(time)) FROM traffic").fetchall()
    until = until or end or DAY_SECONDS
    window = {"until": until, "first_day": date_of(until - DAY_SECONDS)}
    totals = f"SELECT count(*), sum(weight), min(weight) FROM traffic WHERE {_IN_WINDOW}"
    ((count, weight, least_weight),) = logs.execute(totals, window).fetchall()
    if not count:
        raise NoForecastError(
            "the data folder has no sample of traffic; `bidder serve` writes one within a minute"
            " of its first bid requests, unless it runs with --no-logs"
        )
    chance_for_weight = most_rows / weight if count > most_rows else 2 / least_weight
    logs.execute(_SAMPLE, window | {"chance_for_weight": chance_for_weight})
    logs.execute(OUTCOMES, {"first_day": window["first_day"]})
    table = logs.sql(_ROWS).to_arrow_table()
    rows = np.empty(len(table), SAMPLED)
    for name in fields(SAMPLED):
        rows[name] = table[name].to_numpy()
    exchanges, requests, users = (table[n].to_pylist() for n in ("exchange", "request", "users"))
    is_running = running_buckets(logs, "traffic", _IN_WINDOW, window)
    return TrafficSample(rows, exchanges, requests, users, until, is_running)
