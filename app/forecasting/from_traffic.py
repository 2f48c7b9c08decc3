"""Forecasts a line item from the sample of all traffic, for when its own logs cannot.

The dry runs give the rows that its `available` log would have had. The bids that really went out on
those impressions give its rivals and its prices. From there it is forecast like any other.
"""

import math
from collections import Counter
from dataclasses import replace
from datetime import UTC, datetime
from typing import TYPE_CHECKING, NamedTuple

import numpy as np

from app.engine.serving.catalog import ServingCatalog
from app.engine.serving.flights import as_of
from app.forecasting.build import BuiltForecast, NoForecastError, Question
from app.forecasting.dry_runs import MATCHED, DryRuns, Node, dry_runs
from app.forecasting.from_own_logs import forecast_line_item
from app.forecasting.line_item_inputs import LineItemInputs, line_item_inputs
from app.forecasting.log_samples import AS_LOGGED, ROW, LogSample, Wanted, read_delivered
from app.forecasting.schemas import MOST_SAMPLE_ROWS, TrafficForecast, TrafficMatch
from app.forecasting.traffic_sample import TrafficSample, read_traffic
from bidder_core.decision.records import Auction
from bidder_core.jit.decorators import NONE, Array
from bidder_core.reasons import Reason

if TYPE_CHECKING:
    from duckdb import DuckDBPyConnection

_Z_OF_90_PERCENT = 1.645
_ENOUGH_BIDS = 100
"""With fewer bids on the line item's own impressions, bids on other traffic help to price them."""
_OUTCOME = "is_won", "price_cpm", "min_to_win_cpm", "sent_bid_cpm"


class TrafficResult(NamedTuple):
    public: TrafficForecast
    built: BuiltForecast | None


def _share_interval(share: float, rows: float) -> tuple[float, float]:
    """Return Wilson's 90% interval for a share that was found in this many rows."""
    pull = _Z_OF_90_PERCENT**2 / rows
    middle, half = share + pull / 2, math.sqrt(pull * share * (1 - share) + pull**2 / 4)
    return max((middle - half) / (1 + pull), 0.0), min((middle + half) / (1 + pull), 1.0)


def _match_of(sample: TrafficSample, outcomes: list[str]) -> TrafficMatch:
    """Say how much of the traffic the line item could bid on, and what stops the rest."""
    weights, by_outcome = sample.rows["weight"], Counter[str]()
    for outcome, weight in zip(outcomes, weights.tolist(), strict=True):
        by_outcome[outcome] += weight
    total = float(by_outcome.total())
    matched = by_outcome.pop(MATCHED, 0)
    return TrafficMatch(
        start=datetime.fromtimestamp(round(sample.rows["seconds"].min()), UTC),
        end=datetime.fromtimestamp(round(sample.until), UTC),
        rows=len(weights),
        impressions=total,
        matched_rows=outcomes.count(MATCHED),
        matched_impressions=matched,
        matched_share=matched / total,
        matched_share_interval=_share_interval(matched / total, total**2 / (weights @ weights)),
        unmatched_shares={name: weight / total for name, weight in by_outcome.most_common()},
    )


def _as_available(runs: DryRuns, sampled: Array, catalog: ServingCatalog) -> Array:
    """Return the dry runs as ROW records, without anything about the real auctions."""
    rows = np.zeros(len(sampled), ROW)
    for name in AS_LOGGED:
        rows[name] = runs.columns[name].to_numpy(zero_copy_only=False)
    rows["seconds"], rows["weight"] = sampled["seconds"], sampled["weight"]
    rows["reason"] = np.minimum(runs.candidates["reason"], Reason.OUTBID)
    rows["auction"], rows["is_valued"] = runs.sales["auction"], rows["value_cpm"] > 0
    rows["view_risk_premium"] = [
        catalog.exchanges[name].view_risk_premium for name in runs.columns["exchange"].to_pylist()
    ]
    return rows


def _add_real_bids(rows: Array, sampled: Array, line_item_id: int) -> None:
    """Give each row the bid that really went out: the line item's own, or else its rival's."""
    is_fixed = rows["auction"] == Auction.FIXED_PRICE
    is_sent = sampled["sent_line_item_id"] != NONE
    is_sent &= is_fixed == (sampled["auction"] == Auction.FIXED_PRICE)
    for name in _OUTCOME:
        rows[name] = np.where(is_sent, sampled[name], False if name == "is_won" else np.nan)
    is_own = is_sent & (sampled["sent_line_item_id"] == line_item_id)
    rows["rival_cpm"] = np.where(is_sent & ~is_own, sampled["unshaded_cpm"], np.nan)
    is_own &= rows["uncapped_cpm"] > 0
    rows["reason"][is_own] = Reason.BID
    rows["multiplier"][is_own] *= sampled["unshaded_cpm"][is_own] / rows["uncapped_cpm"][is_own]
    rows["uncapped_cpm"][is_own] = sampled["unshaded_cpm"][is_own]


def _other_bids(sampled: Array) -> Array:
    """Return the bids on these impressions as ROW records, which only tell of prices."""
    is_open = sampled["auction"] != Auction.FIXED_PRICE
    sampled = sampled[is_open & (sampled["sent_line_item_id"] != NONE)]
    rows = np.zeros(len(sampled), ROW)
    for name in (*_OUTCOME, "auction", "floor_cpm"):
        rows[name] = sampled[name]
    rows["reason"], rows["rival_cpm"] = Reason.OUTBID, sampled["unshaded_cpm"]
    return rows


def _inputs(catalog: ServingCatalog, row: int, node: Node, until: float) -> LineItemInputs:
    """Gather the line item's inputs. Before its flight, the budget is that of its first day."""
    catalog = as_of(catalog, until)
    first_day = max(until, float(catalog.compiled.tables.line_items[row]["start"]))
    inputs = line_item_inputs(catalog, row, node.ledger, first_day)
    return replace(inputs, subject=replace(inputs.subject, start=until))


def _notes(catalog: ServingCatalog, row: int, has_other_bids: bool) -> list[str]:
    """Return what a reader should know of a forecast from the sample."""
    item, notes = catalog.compiled.tables.line_items[row], []
    if has_other_bids:
        notes.append("Few bids went out on these impressions, so other traffic's prices are used.")
    if any(item[name] != NONE for name in ("cap", "advertiser_cap", "order_cap")):
        notes.append("The sample cannot show frequency caps at work, so it may win fewer.")
    return notes


def forecast_from_traffic(
    catalog: ServingCatalog,
    line_item_id: int,
    logs: "DuckDBPyConnection",
    node: Node,
    question: Question,
    most_rows: int = MOST_SAMPLE_ROWS,
) -> TrafficResult:
    """Return the share of traffic that a line item matches, and its forecast if there can be one.

    Raises NoForecastError if there is no sample.
    """
    traffic = read_traffic(logs, most_rows)
    row = [item.id for item in catalog.compiled.line_items].index(line_item_id)
    inputs = _inputs(catalog, row, node, traffic.until)
    runs = dry_runs(catalog, row, traffic, node)
    public = TrafficForecast(line_item_id=line_item_id, traffic=_match_of(traffic, runs.outcomes))
    rows = _as_available(runs, traffic.rows[runs.targeted], catalog)
    _add_real_bids(rows, traffic.rows[runs.targeted], line_item_id)
    has_few_bids = (rows["is_valued"] & (rows["sent_bid_cpm"] > 0)).sum() < _ENOUGH_BIDS
    others = _other_bids(np.delete(traffic.rows, runs.targeted[rows["is_valued"]]))
    wanted = Wanted(line_item_id, inputs.event_kinds, math.inf)
    sample = LogSample(
        rows=rows,
        until=traffic.until,
        is_running=traffic.is_running,
        first_day_bias=np.zeros(1),
        delivered=read_delivered(logs, traffic.until, [wanted])[line_item_id],
        other_bids=others if has_few_bids else others[:0],
        source="the sample of all traffic",
    )
    try:
        built, _ = forecast_line_item(inputs, sample, question)
    except NoForecastError as error:
        public.problem = str(error)
        return TrafficResult(public, None)
    built.forecast.notes += _notes(catalog, row, len(sample.other_bids) > 0)
    public.forecast = built.forecast
    return TrafficResult(public, built)
