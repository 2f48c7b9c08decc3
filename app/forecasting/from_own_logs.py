"""Forecasts a line item's next 24 hours from the bidder's own logs."""

import math
from collections.abc import Callable
from contextlib import suppress
from functools import partial

import numpy as np

from app.forecasting.build import (
    BuiltForecast,
    Evidence,
    NoForecastError,
    Question,
    build_forecast,
    require_rows,
)
from app.forecasting.line_item_inputs import LineItemInputs
from app.forecasting.log_samples import DAYS, LogSample
from app.forecasting.logged_auctions import auctions_of, bid_function_of, logged_auctions_of
from app.forecasting.market_shift import market_shift
from app.forecasting.supply import Supply, supply_of
from app.forecasting.text_report import VIEW, time_of
from bidder_core.forecast.curves import IMPRESSIONS, IMPUTED, SPEND
from bidder_core.forecast.estimates import Uncertainty, uncertainty_of
from bidder_core.forecast.joint import from_totals, with_frequency_caps
from bidder_core.forecast.reprice import reprice_auctions
from bidder_core.forecast.volume import sample_size
from bidder_core.jit.decorators import Array
from bidder_core.pacing.state import INTERVAL_SECONDS
from bidder_core.pacing.strategies.dispatch import STRATEGIES
from bidder_core.pacing.strategy import Strategy
from bidder_core.reasons import Reason
from bidder_core.units import DAY_SECONDS

Reprice = Callable[[Array, Array], Array]
"""Takes LOGGED_AUCTION records and controls, and gives the figures at each control."""

IDLE = (Reason.PAUSED, Reason.OUT_OF_FLIGHT)

_STEP = 0.02
"""The gap between the logarithms of the controls at which auctions are repriced."""
_LOWEST, _HIGHEST = 1e-4, 4.0
"""The range of those controls, as multiples of the line item's highest multiplier."""
_LEAST_ROWS_A_DAY, _MOST_ROWS_A_DAY = 500, 4000
"""The rows of one day from which the drift between days is measured."""
_PRIOR_EVENTS, _MISSING_EVENTS = 10.0, 5.0


def _controls(inputs: LineItemInputs, question: Question) -> Array:
    """Return the controls at which to reprice, wide enough for those that were asked for."""
    most = inputs.subject.max_control
    lowest = min(
        [
            _LOWEST / most if inputs.subject.averages_goal else _LOWEST,
            *(u / most / 2 for u in question.controls if u > 0),
        ]
    )
    highest = max([_HIGHEST, *(2 * u / most for u in question.controls)])
    steps = np.arange(math.floor(math.log(lowest) / _STEP), math.log(highest) / _STEP)
    return np.asarray(most * np.exp(_STEP * steps))


def _recent(rows: Array, until: float) -> Array:
    """Return which rows are from the last 24 hours, or are needed to make up the sample."""
    enough = rows["seconds"][rows["is_valued"]][: sample_size()].min()
    return np.asarray(rows["seconds"] >= min(until - DAY_SECONDS, enough))


def _calibration(sample: LogSample, won: Array, event: str) -> tuple[float, list[str]]:
    """Return logged events over those that today's rates predict, and notes for the user.

    `won` are the LOGGED_AUCTION records that the line item won.
    """
    if not len(won):
        return 1.0, []
    rate = np.average(won["event_rate"], weights=won["weight"])
    logged, predicted = sample.delivered.events, rate * sample.delivered.impressions
    opening = f"Its rates predict {predicted:,.0f} {event}s in the last {DAYS} days, and"
    if not logged:
        note = f"{opening} none was logged. They are taken as predicted; check the tracking."
        return 1.0, [note] if predicted > _MISSING_EVENTS else []
    ratio = float((logged + _PRIOR_EVENTS) / (predicted + _PRIOR_EVENTS))
    note = f"{opening} {logged:,} were logged, so {event}s are scaled by {ratio:.2f}."
    return ratio, [note] if abs(ratio - 1) > 0.1 else []


def _daily_drift(reprice: Reprice, controls: Array, logged: Array, ages: Array) -> Uncertainty:
    """Measure how much the curves differ from day to day. `ages` are in whole days."""
    days = [day for age in np.unique(ages) if len(day := logged[ages == age]) >= _LEAST_ROWS_A_DAY]
    thinned = [day[:: 1 + len(day) // _MOST_ROWS_A_DAY] for day in days if len(days) > 1]
    return uncertainty_of(
        (from_totals(controls, reprice(day, controls), len(day)) for day in thinned), 1
    )


def _is_charged_by_event(inputs: LineItemInputs) -> bool:
    """Return whether the advertiser pays for the same event that the goal counts."""
    return (inputs.item.revenue_type, inputs.subject.event) in (
        ("cpc", "click"),
        ("viewable_cpm", VIEW),
    )


def _uncertainty(
    drift: Uncertainty, inputs: LineItemInputs, sample: LogSample, logged: Array, supply: Supply
) -> Uncertainty:
    """Add the uncertainty of the sample, the event rate and the volume to the daily drift."""
    weights = logged["weight"] * logged["quantity"]
    is_charged_by_price = inputs.item.revenue_type in ("cost_plus", "dynamic_cpm")
    return drift._replace(
        rows_per_impression=float(weights.sum() / (weights @ weights)),
        charges=drift.charges if is_charged_by_price else 0.0,
        events=math.hypot(drift.events, (sample.delivered.events + _PRIOR_EVENTS) ** -0.5),
        volume=supply.uncertainty,
        is_charged_by_event=_is_charged_by_event(inputs),
    )


def _lasting_gain(reprice: Reprice, logged: Array, rows: Array) -> float:
    """Return the elasticity of spend against the exchange alone, over that with rivals too."""
    usual = np.median(np.nan_to_num(rows["multiplier"], nan=1))
    alone, controls = logged[rows["reason"] != Reason.OUTBID], usual * np.array([0.8, 1.25])
    alone["rival_cpm"] = 0
    (low, high), (low_alone, high_alone) = (
        reprice(each, controls)[SPEND] for each in (logged, alone)
    )
    if not (0 < low < high and low_alone > 0):
        return 1.0
    return min(math.log(high_alone / low_alone) / math.log(high / low), 1.0)


def _evidence(
    inputs: LineItemInputs, sample: LogSample, question: Question, active: Array, supply: Supply
) -> Evidence:
    """Reprice the line item's recent auctions. `active` are its rows inside its dayparts."""
    subject, rows = inputs.subject, active[active["is_valued"]]
    is_recent = _recent(active, sample.until)
    all_logged = logged_auctions_of(rows, sample.other_bids, inputs)
    # The events that calibrate the rates are from before any shift too.
    is_won = rows["is_won"] & (rows["reason"] == Reason.BID)
    calibration, notes = _calibration(
        sample, all_logged[is_won & is_recent[active["is_valued"]]], subject.event
    )
    if shifted_at := market_shift(rows, all_logged, is_recent[active["is_valued"]]):
        is_recent &= active["seconds"] >= shifted_at
        is_later = rows["seconds"] >= shifted_at
        with suppress(NoForecastError):  # With no bids since, the earlier prices stand.
            all_logged[is_later] = logged_auctions_of(rows[is_later], sample.other_bids, inputs)
        notes.append(
            f"Its prices or {subject.event} rates shifted at {time_of(shifted_at)}, so only the"
            " auctions since then are used."
        )
    recent, is_used = active[is_recent], is_recent[active["is_valued"]]
    all_logged["weight"] *= supply.available / recent["weight"].sum()
    ages = (sample.until - rows["seconds"]).astype(int)
    all_logged["rival_cpm"] /= np.exp(
        sample.first_day_bias.take(ages // INTERVAL_SECONDS, mode="clip")
    )
    logged, used = all_logged[is_used], rows[is_used]
    won = all_logged[is_used & is_won]
    logged["event_rate"] *= calibration

    controls = _controls(inputs, question)
    is_pinned = subject.steers and (subject.is_paced or question.budget)
    is_pinned = is_pinned and not subject.averages_goal
    reprice = partial(reprice_auctions, inputs.record, subject.max_control if is_pinned else 0)
    capped = recent["weight"][recent["reason"] == Reason.FREQUENCY_CAP].sum()
    capped_share = capped / (capped + used["weight"].sum())
    figures = with_frequency_caps(
        reprice(logged, controls), capped_share, won["weight"] @ won["quantity"]
    )
    if _is_charged_by_event(inputs):
        figures[[SPEND, IMPUTED]] *= calibration
    if not figures[IMPRESSIONS].any():
        raise NoForecastError(
            f"it would win none of its {len(logged):,} sampled auctions, even at a multiplier of"
            f" {controls[-1]:.2g}; `bidder explain` shows what it bids"
        )
    if capped_share > 0.05:
        notes.append(
            f"Frequency caps closed {capped_share:.0%} of its auctions,"
            " and close more as it wins more."
        )
    if STRATEGIES[Strategy(inputs.item.pacing.strategy)].picks_auctions:
        notes.append("Its strategy picks among auctions, and the forecast takes them at random.")

    drift = _daily_drift(reprice, controls, all_logged, ages // DAY_SECONDS)
    return Evidence(
        auctions=auctions_of(logged, inputs),
        bid=bid_function_of(used, inputs),
        repriced=from_totals(controls, figures, len(logged)),
        uncertainty=_uncertainty(drift, inputs, sample, logged, supply),
        top_control=subject.max_control * (1 if subject.averages_goal else 2),
        available=supply.available,
        calibration=calibration,
        lasting_gain=_lasting_gain(reprice, logged, used),
        notes=supply.notes + notes,
        shifted_at=max(shifted_at, supply.shifted_at),
    )


def forecast_line_item(
    inputs: LineItemInputs, sample: LogSample, question: Question
) -> tuple[BuiltForecast, Supply]:
    """Return a line item's forecast and the supply that it assumes. Raises NoForecastError."""
    rows = sample.rows[~np.isin(sample.rows["reason"], IDLE)]
    active = rows[inputs.is_open(rows["seconds"])]
    valued = int(active["is_valued"].sum())
    require_rows(valued, f"auctions that it valued in {sample.source}")
    supply = supply_of(sample, inputs)
    return build_forecast(
        inputs.subject, _evidence(inputs, sample, question, active, supply), question
    ), supply
