"""Forecasts a line item's next 24 hours from the bidder's own logs."""

import math
from collections.abc import Callable
from functools import partial

import numpy as np

from app.forecasting.build import Answer, Evidence, NoForecastError, Question, answer, require_rows
from app.forecasting.line_item_inputs import LineItemInputs
from app.forecasting.log_samples import DAYS, Sample
from app.forecasting.logged_auctions import auctions_of, bid_function_of, lots_of
from app.forecasting.supply import Supply, supply_of
from app.forecasting.text_report import VIEW
from bidder_core.forecast.curves import IMPRESSIONS, IMPUTED, SPEND
from bidder_core.forecast.estimates import Uncertainty, uncertainty_of
from bidder_core.forecast.joint import from_totals, with_frequency_caps
from bidder_core.forecast.reprice import reprice_auctions
from bidder_core.forecast.volume import sample_size
from bidder_core.jit.decorators import Array
from bidder_core.pacing.state import SLOT_SECONDS, Strategy
from bidder_core.reasons import Reason
from bidder_core.units import DAY_SECONDS

Replay = Callable[[Array, Array], Array]
"""From LOTs and controls to figures."""

IDLE = (Reason.PAUSED, Reason.OUT_OF_FLIGHT)

_STEP = 0.02
"""Between the logarithms of the controls that are replayed."""
_LOWEST, _HIGHEST = 1e-4, 4.0
"""Of the highest multiplier."""
_LEAST_ROWS_A_DAY, _MOST_ROWS_A_DAY = 500, 4000
"""To measure the drift by."""
_PRIOR_EVENTS, _MISSING_EVENTS = 10.0, 5.0


def _controls(buyer: LineItemInputs, question: Question) -> Array:
    most = buyer.terms.max_control
    lowest = min([_LOWEST, *(u / most / 2 for u in question.controls if u > 0)])
    highest = max([_HIGHEST, *(2 * u / most for u in question.controls)])
    steps = np.arange(math.floor(math.log(lowest) / _STEP), math.log(highest) / _STEP)
    return np.asarray(most * np.exp(_STEP * steps))


def _recent(rows: Array, until: float) -> Array:
    """Which rows are of the last 24 hours, or are needed beyond them to make up the sample."""
    enough = rows["seconds"][rows["is_valued"]][: sample_size()].min()
    return np.asarray(rows["seconds"] >= min(until - DAY_SECONDS, enough))


def _calibration(sample: Sample, won: Array, event: str) -> tuple[float, list[str]]:
    """Logged events over those that today's rates would predict. `won` are LOTs."""
    if not len(won):
        return 1.0, []
    rate = np.average(won["event_rate"], weights=won["weight"])
    logged, predicted = sample.delivered.events, rate * sample.delivered.impressions
    told = f"Its rates predict {predicted:,.0f} {event}s in the last {DAYS} days, and"
    if not logged:
        note = f"{told} none was logged. They are taken as predicted; check the tracking."
        return 1.0, [note] if predicted > _MISSING_EVENTS else []
    ratio = float((logged + _PRIOR_EVENTS) / (predicted + _PRIOR_EVENTS))
    note = f"{told} {logged:,} were logged, so {event}s are scaled by {ratio:.2f}."
    return ratio, [note] if abs(ratio - 1) > 0.1 else []


def _daily_drift(replay: Replay, controls: Array, lots: Array, ages: Array) -> Uncertainty:
    days = [day for age in np.unique(ages) if len(day := lots[ages == age]) >= _LEAST_ROWS_A_DAY]
    thinned = [day[:: 1 + len(day) // _MOST_ROWS_A_DAY] for day in days if len(days) > 1]
    return uncertainty_of(
        (from_totals(controls, replay(day, controls), len(day)) for day in thinned), 1
    )


def _is_charged_by_event(buyer: LineItemInputs) -> bool:
    return (buyer.item.revenue_type, buyer.terms.event) in (
        ("cpc", "click"),
        ("viewable_cpm", VIEW),
    )


def _doubt(
    drift: Uncertainty, buyer: LineItemInputs, sample: Sample, lots: Array, supply: Supply
) -> Uncertainty:
    weights = lots["weight"] * lots["quantity"]
    is_charged_by_price = buyer.item.revenue_type in ("cost_plus", "dynamic_cpm")
    return drift._replace(
        rows_per_impression=float(weights.sum() / (weights @ weights)),
        charges=drift.charges if is_charged_by_price else 0.0,
        events=math.hypot(drift.events, (sample.delivered.events + _PRIOR_EVENTS) ** -0.5),
        volume=supply.doubt,
        is_charged_by_event=_is_charged_by_event(buyer),
    )


def _lasting_gain(replay: Replay, lots: Array, rows: Array) -> float:
    """The elasticity of spend against the exchange alone, over that against rivals too."""
    usual = np.median(np.nan_to_num(rows["multiplier"], nan=1))
    alone, controls = lots[rows["reason"] != Reason.OUTBID], usual * np.array([0.8, 1.25])
    alone["rival_cpm"] = 0
    (low, high), (low_alone, high_alone) = (replay(each, controls)[SPEND] for each in (lots, alone))
    if not (0 < low < high and low_alone > 0):
        return 1.0
    return min(math.log(high_alone / low_alone) / math.log(high / low), 1.0)


def _evidence(
    buyer: LineItemInputs, sample: Sample, question: Question, active: Array, supply: Supply
) -> Evidence:
    terms, rows = buyer.terms, active[active["is_valued"]]
    is_recent = _recent(active, sample.until)
    recent, is_used = active[is_recent], is_recent[active["is_valued"]]
    all_lots = lots_of(rows, buyer)
    all_lots["weight"] *= supply.available / recent["weight"].sum()
    ages = (sample.until - rows["seconds"]).astype(int)
    all_lots["rival_cpm"] /= np.exp(sample.rival_swings.take(ages // SLOT_SECONDS, mode="clip"))
    lots, used = all_lots[is_used], rows[is_used]
    won = lots[used["is_won"] & (used["reason"] == Reason.BID)]
    calibration, notes = _calibration(sample, won, terms.event)
    lots["event_rate"] *= calibration

    controls = _controls(buyer, question)
    is_pinned = terms.steers and (terms.is_paced or question.budget)
    replay = partial(reprice_auctions, buyer.record, terms.max_control if is_pinned else 0)
    capped = recent["weight"][recent["reason"] == Reason.FREQUENCY_CAP].sum()
    capped_share = capped / (capped + used["weight"].sum())
    figures = with_frequency_caps(
        replay(lots, controls), capped_share, won["weight"] @ won["quantity"]
    )
    if _is_charged_by_event(buyer):
        figures[[SPEND, IMPUTED]] *= calibration
    if not figures[IMPRESSIONS].any():
        raise NoForecastError(
            f"it would win none of its {len(lots):,} sampled auctions, even at a multiplier of"
            f" {controls[-1]:.2g}; `bidder explain` shows what it bids"
        )
    if capped_share > 0.05:
        notes.append(
            f"Frequency caps closed {capped_share:.0%} of its auctions,"
            " and close more as it wins more."
        )
    if Strategy.THROTTLE < buyer.item.pacing.strategy < Strategy.ASAP:
        notes.append("Its strategy picks among auctions, and the forecast takes them at random.")

    drift = _daily_drift(replay, controls, all_lots, ages // DAY_SECONDS)
    return Evidence(
        auctions=auctions_of(lots, buyer),
        bid=bid_function_of(used, buyer),
        replay=from_totals(controls, figures, len(lots)),
        doubt=_doubt(drift, buyer, sample, lots, supply),
        top_control=2 * terms.max_control,
        available=supply.available,
        calibration=calibration,
        lasting_gain=_lasting_gain(replay, lots, used),
        notes=supply.notes + notes,
    )


def forecast_line_item(
    buyer: LineItemInputs, sample: Sample, question: Question
) -> tuple[Answer, Supply]:
    """Raises NoForecastError."""
    rows = sample.rows[~np.isin(sample.rows["reason"], IDLE)]
    active = rows[buyer.is_open(rows["seconds"])]
    valued = int(active["is_valued"].sum())
    require_rows(valued, f"auctions that it valued in the logs' last {DAYS} days")
    supply = supply_of(sample, buyer)
    return answer(buyer.terms, _evidence(buyer, sample, question, active, supply), question), supply
