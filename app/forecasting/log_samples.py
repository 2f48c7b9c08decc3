"""Reads each line item's sample of available impressions, and their outcomes, from the logs.

The logs are read a fixed number of times however many line items there are, and one line item's
rows are in memory at a time.
"""

from collections.abc import Iterator, Mapping, Sequence
from datetime import UTC, date, datetime
from itertools import groupby
from typing import TYPE_CHECKING, NamedTuple

import numpy as np

from app.engine.serving.catalog import ServingCatalog
from bidder_core.decision.goals import GOALS
from bidder_core.decision.records import Auction
from bidder_core.forecast.volume import BUCKET_SECONDS, BUCKETS, sample_size
from bidder_core.jit.decorators import Array, fields, record
from bidder_core.pacing.schedule import Schedule
from bidder_core.pacing.state import INTERVAL_SECONDS
from bidder_core.pacing.strategy import Strategy
from bidder_core.reasons import Reason
from bidder_core.units import DAY_SECONDS

if TYPE_CHECKING:
    from duckdb import DuckDBPyConnection

_NEAR_MEAN, _LEAST_INTERVALS = 0.3, 8
_FIRST_DAY_BIAS = f"""
    WITH logged AS NOT MATERIALIZED (
        SELECT line_item_id AS id, epoch(time) AS seconds, weight, multiplier, is_exploring
        FROM available WHERE {{in_window}} AND multiplier > 0 AND weight > 0),
    starts AS (
        SELECT id, min(seconds) AS first FROM logged
        WHERE id IN (SELECT unnest($followers::BIGINT[]))
        GROUP BY id HAVING first > $until - $span + {DAY_SECONDS}),
    intervals AS (
        SELECT if(seconds < first + {DAY_SECONDS}, id, NULL) AS newcomer,
            floor(($until - seconds) / {INTERVAL_SECONDS})::INT AS quarter_hour,
            sum(weight) AS traffic,
            avg(ln(multiplier)) FILTER (is_exploring IS NOT true) AS level,
            ln(traffic / avg(traffic) OVER (PARTITION BY newcomer)) AS busyness
        FROM logged LEFT JOIN starts USING (id) GROUP BY newcomer, quarter_hour),
    settled AS (
        SELECT newcomer, regr_intercept(level, busyness) AS usual FROM intervals
        WHERE abs(busyness) < {_NEAR_MEAN}
        GROUP BY newcomer HAVING count(*) >= {_LEAST_INTERVALS} AND isfinite(usual))
    SELECT quarter_hour, sum(traffic * (level - usual)) / sum(traffic) AS bias
    FROM intervals LEFT JOIN settled USING (newcomer)
    GROUP BY quarter_hour HAVING bias IS NOT NULL"""


def read_first_day_bias(
    logs: "DuckDBPyConnection", in_window: str, window: dict[str, object], catalog: ServingCatalog
) -> Array:
    """Measure how far new line items' bids were from where they will settle.

    A new line item knows no traffic curve and spends evenly, so it bids high at night and low at
    the peak. From its second day it stays near the multiplier that it had at mean traffic. Line
    items are each other's rivals, so a first day's auctions would mislead unless this bias is taken
    out.

    The result is in log multiplier, averaged over all line items, for each quarter hour back from
    the logs' end. Its last entry is 0, and stands for all earlier ones.
    """
    followers = [
        item.id
        for item in catalog.compiled.line_items
        if (item.pacing.strategy, item.pacing.schedule) == (Strategy.ADAPTIVE, Schedule.TRAFFIC)
    ]
    query = _FIRST_DAY_BIAS.format(in_window=in_window)
    found = dict(logs.execute(query, window | {"followers": followers}).fetchall())
    return np.array([found.get(interval, 0.0) for interval in range(max(found, default=0) + 2)])


DAYS = 7
"""Older logs are not read."""

_MOST_ROWS, _FEW_ROWS = 2 * sample_size(), 2000
"""The rows sampled from one day. The few are for days that only show the volume and the drift."""
_BATCH_ROWS = 50_000
_SETTINGS = "SET memory_limit = '200MB'; SET threads = 2"
"""The forecasts' processes need the rest of the memory."""
_SILENT_BUCKETS, _MISSING_ROWS = 2, 30
"""The bidder was down if it logged nothing for this long, when it would have logged this much."""

AS_LOGGED = (
    *dict.fromkeys(goal.event.rate_column for goal in GOALS.values()),
    *("quantity", "floor_cpm", "expected_value_cpm"),
    *("value_cpm", "multiplier", "uncapped_cpm", "rival_cpm", "sent_bid_cpm"),
    "targeting_digest",
)
ROW = record(
    line_item_id="i8",
    seconds="f8",
    weight="f8",
    reason="i1",
    auction="i1",
    is_valued="?",
    is_won="?",  # by the bid that went out, whoever's it was
    view_risk_premium="f8",
    price_cpm="f8",
    min_to_win_cpm="f8",
    **dict.fromkeys(AS_LOGGED, "f8"),
)
"""One sampled auction. A number that the logs do not have is NaN."""


def code_of(column: str, members: Mapping[str, int], otherwise: int) -> str:
    """Return SQL that turns a column of an enum's names into its numbers."""
    cases = " ".join(f"WHEN '{name.lower()}' THEN {code:d}" for name, code in members.items())
    return f"(CASE {column} {cases} ELSE {otherwise:d} END)::TINYINT"


_IN_WINDOW = """day >= $first_day AND epoch(time) > $until - $span AND epoch(time) <= $until"""
_SAMPLE = f"""
    CREATE OR REPLACE TEMP TABLE sample AS
    WITH logged AS NOT MATERIALIZED (
        SELECT *, floor(($until - epoch(time)) / {DAY_SECONDS}) AS age,
            coalesce(value_cpm > 0 AND isfinite(value_cpm), false) AS is_valued
        FROM available
        WHERE {_IN_WINDOW} AND weight > 0 AND line_item_id IN (SELECT id FROM wanted)),
    strata AS (
        SELECT line_item_id, age, is_valued, count(*) AS size, sum(weight) AS total,
            sum(size) OVER (PARTITION BY line_item_id, is_valued ORDER BY age) - size AS newer,
            if(is_valued AND newer < {sample_size()}, {_MOST_ROWS}, {_FEW_ROWS}) AS quota
        FROM logged GROUP BY line_item_id, age, is_valued),
    chances AS (
        SELECT *, if(size <= quota, 1, least(quota * weight / total, 1)) AS chance
        FROM logged JOIN strata USING (line_item_id, age, is_valued))
    SELECT line_item_id, epoch(time) AS seconds, weight / chance AS weight, is_valued,
        {code_of("reason", Reason.__members__, Reason.INTERNAL_ERROR)} AS reason,
        {code_of("auction", Auction.__members__, Auction.SECOND_PRICE)} AS auction,
        coalesce(premium, 0) AS view_risk_premium, {", ".join(AS_LOGGED)},
        if(is_valued AND sent_bid_id IS NOT NULL, hash(sent_bid_id), NULL) AS bid
    FROM chances LEFT JOIN premiums USING (exchange)
    WHERE hash(hash(time, line_item_id, value_cpm, sent_bid_id)) / 2 ** 64 <= chance"""
OUTCOMES = """
    CREATE OR REPLACE TEMP TABLE outcomes AS
    SELECT hash(bid_id) AS bid, bool_or(kind != 'loss') AS is_won,
        max(price_cpm) FILTER (kind != 'loss') AS price_cpm, max(min_to_win_cpm) AS min_to_win_cpm
    FROM events
    WHERE day >= $first_day AND kind IN ('impression', 'win', 'loss')
        AND hash(bid_id) IN (SELECT bid FROM sample)
    GROUP BY ALL"""
_ROWS = """
    SELECT * EXCLUDE (bid, is_won), coalesce(is_won, false) AS is_won
    FROM sample LEFT JOIN outcomes USING (bid) ORDER BY line_item_id"""
_DELIVERED = f"""
    SELECT id,
        coalesce(sum(impressions) FILTER (is_recent), 0),
        count(*) FILTER (is_recent AND list_contains(kinds, kind)),
        coalesce(sum(impressions) FILTER (is_scored), 0),
        coalesce(sum(revenue_nanos) FILTER (is_scored), 0) / 1e9
    FROM (
        SELECT *, epoch(time) > $until - $span AS is_recent,
            epoch(bid_time) > scored_from
                AND epoch(bid_time) <= least(scored_from + {DAY_SECONDS}, $until) AS is_scored
        FROM events JOIN wanted ON line_item_id = id
        WHERE day >= $first_day AND kind NOT IN ('win', 'loss'))
    GROUP BY id"""


class Wanted(NamedTuple):
    """A line item whose sample is to be read."""

    id: int
    kinds: Sequence[str]
    """The kinds of event that its goal counts."""
    scored_from: float
    """The start of the day that is to be scored, or infinity."""


class Delivered(NamedTuple):
    """What a line item delivered over all the days read, and on the day that is scored."""

    impressions: float = 0.0
    events: int = 0
    scored_impressions: float = 0.0
    scored_spend: float = 0.0


class LogSample(NamedTuple):
    """One line item's sampled auctions, and what else a forecast needs from the logs."""

    rows: Array
    """The ROW records, newest first."""
    until: float
    is_running: Array
    """Whether the bidder was running, for each five minutes back from `until`."""
    first_day_bias: Array
    """The result of `read_first_day_bias`."""
    delivered: Delivered
    other_bids: Array = np.zeros(0, ROW)
    """Bids on other impressions, for when too few of the rows tell of their prices."""
    source: str = f"the logs' last {DAYS} days"


def date_of(seconds: float) -> date:
    return datetime.fromtimestamp(seconds, UTC).date()


def end_of_logs(logs: "DuckDBPyConnection") -> float | None:
    """Return the time of the last available impression, or None if none is logged."""
    query = "SELECT epoch(max(time)) FROM available WHERE day = (SELECT max(day) FROM available)"
    ((seconds,),) = logs.execute(query).fetchall()
    return None if seconds is None else float(seconds)


def running_buckets(
    logs: "DuckDBPyConnection", table: str, in_window: str, window: Mapping[str, object]
) -> Array:
    """Return whether the bidder was running in each five minutes, judged by gaps in a table."""
    query = f"""
        SELECT floor(($until - epoch(time)) / {BUCKET_SECONDS})::INT, count(*)
        FROM {table} WHERE {in_window} GROUP BY ALL"""
    counts = np.zeros(DAYS * BUCKETS)
    for bucket, count in logs.execute(query, window).fetchall():
        counts[bucket] = count
    usual = counts.sum() / (np.flatnonzero(counts).max(initial=0) + 1)
    is_running: list[bool] = []
    for has_rows, run in groupby(counts > 0):
        length = len(list(run))
        is_outage = length >= _SILENT_BUCKETS and length * usual >= _MISSING_ROWS
        is_running += [has_rows or not is_outage] * length
    return np.array(is_running)


def _rows_by_line_item(logs: "DuckDBPyConnection") -> Iterator[Array]:
    """Yield the sampled ROW records of one line item at a time, in order of id."""

    def runs() -> Iterator[Array]:
        for batch in logs.sql(_ROWS).to_arrow_reader(_BATCH_ROWS):
            rows = np.empty(batch.num_rows, ROW)
            for name in fields(ROW):
                rows[name] = batch[name].to_numpy(zero_copy_only=False)
            yield from np.split(rows, np.flatnonzero(np.diff(rows["line_item_id"])) + 1)

    for _, parts in groupby(filter(len, runs()), lambda rows: rows["line_item_id"][0]):
        rows = np.concatenate(list(parts), dtype=ROW)
        # In an order that the database's threads cannot change, so that a forecast repeats.
        yield rows[np.lexsort((rows["sent_bid_cpm"], rows["value_cpm"], -rows["seconds"]))]


def _window(until: float) -> dict[str, object]:
    """Return the parameters of the queries that read the last DAYS."""
    span = DAYS * DAY_SECONDS
    return {"until": until, "span": span, "first_day": date_of(until - span)}


def read_delivered(
    logs: "DuckDBPyConnection", until: float, wanted: Sequence[Wanted]
) -> dict[int, Delivered]:
    """Return what each wanted line item has delivered. It leaves them as the table `wanted`."""
    import pyarrow as pa

    logs.register("wanted", pa.Table.from_pylist([each._asdict() for each in wanted]))
    rows = logs.execute(_DELIVERED, _window(until)).fetchall()
    return {each.id: Delivered() for each in wanted} | {row[0]: Delivered(*row[1:]) for row in rows}


def read_samples(
    logs: "DuckDBPyConnection", until: float, wanted: Sequence[Wanted], catalog: ServingCatalog
) -> Iterator[tuple[int, LogSample]]:
    """Yield the id and the sample of each wanted line item, in order of id."""
    import pyarrow as pa

    premiums = {name: float(each.view_risk_premium) for name, each in catalog.exchanges.items()}
    logs.execute(_SETTINGS)
    logs.register("premiums", pa.table({"exchange": [*premiums], "premium": [*premiums.values()]}))
    window, delivered = _window(until), read_delivered(logs, until, wanted)
    is_running, bias = (
        running_buckets(logs, "available", _IN_WINDOW, window),
        read_first_day_bias(logs, _IN_WINDOW, window, catalog),
    )
    logs.execute(_SAMPLE, window)
    logs.execute(OUTCOMES, {"first_day": window["first_day"]})
    found, nothing = _rows_by_line_item(logs), np.zeros(0, ROW)
    rows = next(found, nothing)
    for number in sorted(each.id for each in wanted):
        is_found = len(rows) > 0 and rows["line_item_id"][0] == number
        own = rows if is_found else nothing
        yield number, LogSample(own, until, is_running, bias, delivered[number])
        rows = next(found, nothing) if is_found else rows
