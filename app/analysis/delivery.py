"""Adds the logs up into delivery, money and rates. Money is summed in whole nano-units."""

from collections.abc import Iterator, Sequence
from datetime import UTC, datetime
from decimal import Decimal
from typing import TYPE_CHECKING, Any, NamedTuple

from app.analysis.selection import BID_DAY, Selection

if TYPE_CHECKING:
    from app.analysis.queries import Connection

DIMENSIONS = {
    "line_item": "coalesce(b.line_item_id, e.line_item_id)",
    "insertion_order": "coalesce(b.insertion_order_id, e.insertion_order_id)",
    "advertiser": "coalesce(b.advertiser_id, e.advertiser_id)",
    "creative": "coalesce(b.creative_id, e.creative_id)",
    "day": "coalesce(b.bid_day, e.bid_day)",
    "hour": "epoch_us(coalesce(b.time, e.bid_time)) // 3600000000",
    "user_hour": "b.user_hour",
    "exchange": "b.exchange",
    "domain": "b.domain",
    "app": "b.mobile_app_bundle",
    "device": "b.device_class",
    **{name: f"b.{name}" for name in ("country", "device_class", "device_type", "media_type")},
    **{name: f"b.{name}" for name in ("content_category", "video_placement")},
    "leaf_name": "b.leaf_name",
}
"""The SQL for each column that a report can group by. `b` is the bid, and `e` its events.

An event names its owners and its day itself, so those hold even if its bid's row is gone.
"""

Row = dict[str, Any]

_ROWS_AT_ONCE = 10_000
_TIMES = ("day", "hour")


class _Sums(NamedTuple):
    """The totals of a group. Each default is the SQL that adds the total up over a bid's events."""

    wins: Any = "count_if(kind = 'impression')"
    impression_micros: Any = "sum(round(impressions * 1e6)::BIGINT)"
    views: Any = "count_if(kind = 'view')"
    completions: Any = "count_if(kind = 'completion')"
    clicks: Any = "count_if(kind = 'click')"
    conversions: Any = "count_if(kind IN ('post_click_conversion', 'post_view_conversion'))"
    other_conversions: Any = "count_if(kind = 'other_conversion')"
    conversion_value_millis: Any = (
        "sum(round(conversion_value * 1e3)::BIGINT) FILTER (kind != 'other_conversion')"
    )
    spend_nanos: Any = "sum(revenue_nanos)"
    media_cost_nanos: Any = "sum(media_cost_nanos)"


class _MeasuredSums(NamedTuple):
    """The totals over those bids that could report an event, each named by its `_Sums`."""

    measured_micros: Any = "impression_micros"
    measured_spend_nanos: Any = "spend_nanos"
    played_micros: Any = "impression_micros"
    played_spend_nanos: Any = "spend_nanos"
    clickable_spend_nanos: Any = "spend_nanos"


_MEASURES_VIEWS = """e.views > 0 OR CASE
    WHEN b.tracks_views IS NULL OR b.media_type = 'native' THEN reports.views > 0
    ELSE b.tracks_views END"""
"""A native ad has a view tracker only if the request takes one, and older logs do not say which
ads have one. Those count as measured if their creative has reported any view.
"""
_PLAYS = "b.media_type IN ('video', 'audio') OR reports.completions > 0"
_COUNTS_CLICKS = "e.clicks > 0 OR b.tracks_clicks IS NOT false"
_MEASURED_WHERE = _MeasuredSums(_MEASURES_VIEWS, _MEASURES_VIEWS, _PLAYS, _PLAYS, _COUNTS_CLICKS)


def _exact(number: int, places: int) -> Decimal:
    """Return a whole number with its decimal point moved left by `places`, without rounding."""
    return Decimal(f"{number}e-{places}")


def _ratio(part: int, whole: int, unit: float = 1) -> float | None:
    return part / (whole * unit) if whole else None


def _rates(sums: _Sums, measured: _MeasuredSums) -> Row:
    """Return the share of impressions that had each event."""
    return {
        "click_rate": _ratio(sums.clicks, sums.impression_micros, 1e-6),
        "view_rate": _ratio(sums.views, measured.measured_micros, 1e-6),
        "completion_rate": _ratio(sums.completions, measured.played_micros, 1e-6),
    }


def _labels(by: Sequence[str], values: Sequence[Any]) -> Row:
    """Return what a row is grouped by, with an hour as the UTC time of its start."""
    labels = dict(zip(by, values, strict=False))
    if labels.get("hour") is not None:
        labels["hour"] = f"{datetime.fromtimestamp(3600 * labels['hour'], UTC):%Y-%m-%dT%H:%MZ}"
    return labels


def _figures(bids: int, wins_without_bid: int, *totals: int) -> Row:
    """Turn a group's totals into a row of the report."""
    sums = _Sums(*totals[: len(_Sums._fields)])
    measured = _MeasuredSums(*totals[len(_Sums._fields) :])
    margin_nanos = sums.spend_nanos - sums.media_cost_nanos
    return {
        "bids": bids,
        "wins": sums.wins,
        "wins_without_bid": wins_without_bid,
        "win_rate": _ratio(sums.wins - wins_without_bid, bids),
        "impressions": _exact(sums.impression_micros, 6),
        "views": sums.views,
        "completions": sums.completions,
        "clicks": sums.clicks,
        "conversions": sums.conversions,
        "spend": _exact(sums.spend_nanos, 9),
        "media_cost": _exact(sums.media_cost_nanos, 9),
        "margin": _exact(margin_nanos, 9),
        "margin_share": _ratio(margin_nanos, sums.spend_nanos),
        "cpm": _ratio(sums.spend_nanos, sums.impression_micros),
        "viewable_cpm": _ratio(measured.measured_spend_nanos, sums.views, 1e6),
        "cost_per_completion": _ratio(measured.played_spend_nanos, sums.completions, 1e9),
        "cost_per_click": _ratio(measured.clickable_spend_nanos, sums.clicks, 1e9),
        "cost_per_conversion": _ratio(sums.spend_nanos, sums.conversions, 1e9),
        "measured_share": _ratio(measured.measured_micros, sums.impression_micros),
        "other_conversions": sums.other_conversions,
        "conversion_value": _exact(sums.conversion_value_millis, 3),
        "roas": _ratio(sums.conversion_value_millis, sums.spend_nanos, 1e-6),
    } | _rates(sums, measured)


class Delivery:
    """A delivery report over the selected bids, grouped by some of the DIMENSIONS."""

    def __init__(self, logs: "Connection", by: Sequence[str], selection: Selection) -> None:
        self._logs, self.by = logs, by
        of_bid = ", ".join(f"({sql})::BIGINT AS {n}" for n, sql in _Sums()._asdict().items())
        measured = ", ".join(
            f"sum(e.{total}) FILTER ({condition}) AS {name}"
            for name, total, condition in zip(
                _MeasuredSums._fields, _MeasuredSums(), _MEASURED_WHERE, strict=True
            )
        )
        logs.execute(f"""
            CREATE OR REPLACE TEMP TABLE delivery AS
            SELECT {", ".join(f'{DIMENSIONS[name]} AS "{name}"' for name in by)},
                count(b.bid_id) AS bids,
                sum(CASE WHEN b.bid_id IS NULL THEN wins END) AS wins_without_bid,
                {", ".join(f"sum(e.{name}) AS {name}" for name in _Sums._fields)}, {measured}
            FROM (SELECT *, {BID_DAY} AS bid_day FROM bids WHERE {selection.of_bids()}) b
            FULL JOIN (
                SELECT bid_id, min(line_item_id) AS line_item_id, min(creative_id) AS creative_id,
                    min(insertion_order_id) AS insertion_order_id, min(bid_time) AS bid_time,
                    min(advertiser_id) AS advertiser_id, min({BID_DAY}) AS bid_day, {of_bid}
                FROM events WHERE kind NOT IN ('win', 'loss') AND {selection.of_events()}
                GROUP BY bid_id
            ) e ON b.bid_id = e.bid_id
            LEFT JOIN (
                SELECT creative_id, count_if(kind = 'view') AS views,
                    count_if(kind = 'completion') AS completions
                FROM events WHERE kind IN ('view', 'completion') AND {selection.of_events()}
                GROUP BY creative_id
            ) reports ON reports.creative_id = e.creative_id
            GROUP BY ALL""")
        self._sums = ("bids", "wins_without_bid", *_Sums._fields, *_MeasuredSums._fields)
        totals = ", ".join(f"coalesce(sum({name}), 0)" for name in self._sums)
        self.row_count, *total = logs.sql(f"SELECT count(*), {totals} FROM delivery").fetchall()[0]
        self.total = _figures(*total)

    def rows(self, limit: int | None = None) -> Iterator[Row]:
        """Yield the rows by time, if that is a dimension, and then by spend, highest first.

        With a limit, only those that spent the most are given.
        """
        names = ", ".join(f'"{name}"' for name in self.by)
        by_time = "".join(f'"{name}", ' for name in _TIMES if name in self.by)
        by_spend = f"spend_nanos DESC NULLS LAST, bids DESC, {names}"
        cut = "" if limit is None else f"ORDER BY {by_spend} LIMIT {min(limit, self.row_count):d}"
        self._logs.execute(f"""
            SELECT {names}, {", ".join(f"coalesce({name}, 0)" for name in self._sums)}
            FROM (FROM delivery {cut}) ORDER BY {by_time}{by_spend}""")
        while found := self._logs.fetchmany(_ROWS_AT_ONCE):
            for row in found:
                yield _labels(self.by, row) | _figures(*row[len(self.by) :])
