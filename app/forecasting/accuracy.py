"""Scores a forecast against what was then delivered."""

from collections.abc import Sequence
from datetime import UTC, datetime

import numpy as np

from app.forecasting.build import BuiltForecast
from app.forecasting.from_own_logs import IDLE
from app.forecasting.line_item_inputs import LineItemInputs
from app.forecasting.log_samples import LogSample
from app.forecasting.schemas import Score
from app.forecasting.store import StoredPrediction
from app.forecasting.supply import Supply, buckets_of, middles_of
from bidder_core.forecast.curves import IMPRESSIONS, SPEND
from bidder_core.jit.decorators import Array
from bidder_core.reasons import Reason
from bidder_core.units import DAY_SECONDS

DUE_SECONDS = 23 * 3600
"""A forecast is scored at this age. It is under a day, as a daily job's start varies."""
CLOSE = (0.8, 1.25)

_HELD_BACK = (Reason.PACING_PAUSE, Reason.BUDGET_HELD, Reason.AWAITING_BILLS, Reason.BUDGET_SPENT)


def prediction_of(built: BuiltForecast, supply: Supply, start: float) -> StoredPrediction:
    """Return what must be kept of a forecast in order to score it a day later."""
    controls, impressions, spend = (
        [float(f"{number:.5g}") for number in column[::-3][::-1]]
        for column in (built.table.controls, *built.table.figures[[IMPRESSIONS, SPEND]])
    )
    return StoredPrediction(
        start=start,
        time_of_day=supply.time_of_day,
        open_buckets=supply.open_buckets,
        controls=controls,
        impressions=impressions,
        spend=spend,
    )


def _bid_rates(sample: LogSample, rows: Array, inputs: LineItemInputs) -> Array:
    """Return for each row the share of the priced bids in its five minutes that went ahead."""
    # The curve has in it the only throttling that `adaptive` does.
    stops = _HELD_BACK if inputs.subject.steers else (*_HELD_BACK, Reason.THROTTLED)
    buckets = buckets_of(sample, rows["seconds"])
    priced, stopped = (
        np.bincount(buckets, rows["weight"] * chosen)
        for chosen in (rows["reason"] >= Reason.THROTTLED, np.isin(rows["reason"], stops))
    )
    return np.asarray(1 - stopped / np.maximum(priced, 1e-12))[buckets]


def _share_run(prediction: StoredPrediction, sample: LogSample, inputs: LineItemInputs) -> float:
    """Return the share of the forecast's supply that came while the line item was running."""
    rows, is_running = sample.rows, sample.is_running.copy()
    is_running[buckets_of(sample, rows["seconds"][np.isin(rows["reason"], IDLE)])] = False
    middles = middles_of(sample, np.flatnonzero(is_running))
    is_inside = (prediction.start < middles) & (middles <= prediction.start + DAY_SECONDS)
    levels = prediction.time_of_day.at(middles) * inputs.is_open(middles)
    return float(levels[is_inside].sum()) / prediction.open_buckets


def score(prediction: StoredPrediction, sample: LogSample, inputs: LineItemInputs) -> Score | None:
    """Compare a forecast with what was delivered, or return None if the line item did not run.

    The forecast is read at each auction's own multiplier, and for the share of the day in which the
    line item was allowed to bid.
    """
    rows = sample.rows
    is_inside = (prediction.start < rows["seconds"]) & (
        rows["seconds"] <= prediction.start + DAY_SECONDS
    )
    rows = rows[is_inside & rows["is_valued"] & (rows["multiplier"] > 0)]
    if not len(rows):
        return None
    shares = rows["weight"] / rows["weight"].sum()
    weights = shares * _bid_rates(sample, rows, inputs) * _share_run(prediction, sample, inputs)
    impressions, spend = (
        float(weights @ np.interp(rows["multiplier"], prediction.controls, curve, left=0))
        for curve in (prediction.impressions, prediction.spend)
    )
    actual_impressions = sample.delivered.scored_impressions
    actual_spend = sample.delivered.scored_spend
    return Score(
        start=datetime.fromtimestamp(round(prediction.start), UTC),
        control=float(shares @ rows["multiplier"]),
        forecast_impressions=impressions,
        impressions=actual_impressions,
        impressions_ratio=impressions / actual_impressions if actual_impressions else None,
        forecast_spend=spend,
        spend=actual_spend,
        spend_ratio=spend / actual_spend if actual_spend else None,
    )


def distribution(scores: Sequence[Score]) -> dict[str, dict[str, float]]:
    """Return percentiles of forecast over actual, among the line items that delivered."""
    found = {}
    for name in ("impressions", "spend"):
        ratios = np.array([r for s in scores if (r := getattr(s, f"{name}_ratio")) is not None])
        if len(ratios):
            percentiles = {f"p{n}": float(np.percentile(ratios, n)) for n in (5, 25, 50, 75, 95)}
            is_close = (CLOSE[0] <= ratios) & (ratios <= CLOSE[1])
            found[name] = {
                "line_items": len(ratios),
                **percentiles,
                "close": float(is_close.mean()),
            }
    return found
