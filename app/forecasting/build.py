"""Builds a forecast from repriced auctions, whether a line item's own or a recorded log's."""

import math
from dataclasses import dataclass, field
from datetime import UTC, datetime
from typing import NamedTuple

import numpy as np

from app.forecasting import text_report
from app.forecasting.schemas import Figures, Forecast, Intervals, Limit, Method, Outcome, Point
from bidder_core.forecast.bid_functions import BidFunction
from bidder_core.forecast.curves import EVENTS, IMPUTED, SPEND, Auctions, Curve, Response, tabulate
from bidder_core.forecast.estimates import Estimate, Outlook, Uncertainty, interval
from bidder_core.forecast.gmm import MixtureResponse, fit_mixture
from bidder_core.forecast.joint import Staircase
from bidder_core.forecast.volume import sample_size, win_rate_error
from bidder_core.jit.decorators import Array

LEAST_ROWS = sample_size(error=0.05)

_CURVE_POINTS = 24
_NO_EVENTS = 1e-9


class NoForecastError(Exception):
    """The logs cannot give a forecast. The message says what is needed."""


class Question(NamedTuple):
    """What the user asks of a forecast."""

    method: Method = "joint"
    controls: tuple[float, ...] = ()
    """The multipliers to show. With none, the curve covers the range in which wins change."""
    budget: float | None = None
    """A budget to use in place of today's."""


@dataclass(frozen=True)
class Subject:
    """The line item that is forecast, and how it paces. A limit that is not set is infinite."""

    name: str
    event: str
    goal: float
    line_item_id: int | None = None
    currency: str = ""
    start: float | None = None
    budget: float = math.inf
    impression_budget: float = math.inf
    is_paced: bool = False
    steers: bool = True
    """Whether pacing moves the multiplier. Otherwise it bids in full on fewer auctions."""
    unpaced_control: float = 1.0
    max_control: float = math.inf
    conversion_value: float | None = None
    """For a goal on the return on spend: the mean value, from which `goal` follows."""
    averages_goal: bool = False
    """Whether goal control moves the multiplier, up to where the mean event costs the goal."""


@dataclass(frozen=True)
class Evidence:
    """What the logs say about the subject's auctions."""

    auctions: Auctions
    bid: BidFunction | None
    """The bid as a formula, or None if only repricing each auction can say what is bid."""
    repriced: Staircase
    uncertainty: Uncertainty
    top_control: float
    """The highest multiplier of the curve that is shown."""
    available: float
    calibration: float = 1.0
    lasting_gain: float = 1.0
    """The share of the plant gain that is left once the other line items have answered in kind."""
    notes: list[str] = field(default_factory=list)
    shifted_at: float = 0.0
    """When the prices, the rates or the volume last shifted, or 0."""


class BuiltForecast(NamedTuple):
    """A forecast, with the curves and the evidence that its report draws."""

    forecast: Forecast
    table: Curve
    evidence: Evidence
    response: Response


def require_rows(rows: int, what: str) -> None:
    """Raise NoForecastError if there are too few rows. `what` names them in the message."""
    if rows < LEAST_ROWS:
        raise NoForecastError(
            f"too little data: {rows:,} {what}. A forecast needs at least {LEAST_ROWS}, and"
            f" {sample_size():,} to know win rates within 1 point"
        )


def _intervals(versions: Array) -> Intervals:
    """Return the 90% interval of each figure, from its value in each simulated outcome."""
    impressions, spend, events = versions
    some = events > _NO_EVENTS
    has_cost = some[0] and some[1:].any()
    return Intervals(
        impressions=interval(impressions),
        spend=interval(spend),
        events=interval(events),
        cost_per_event=interval(spend[some] / events[some]) if has_cost else None,
    )


def _figures(control: float, figures: Array) -> Figures:
    impressions, spend, events = figures[: EVENTS + 1].tolist()
    cost = spend / events if events > _NO_EVENTS else None
    return Figures(
        control=control, impressions=impressions, spend=spend, events=events, cost_per_event=cost
    )


def _outcome(estimate: Estimate, within: Limit, beyond: Limit) -> Outcome:
    """Describe an estimate. Its limit is `beyond` at the highest control, and else `within`."""
    return Outcome(
        **vars(_figures(estimate.control, estimate.figures[:, 0])),
        limit=beyond if estimate.is_at_limit else within,
        intervals=_intervals(estimate.figures),
    )


def _active_controls(table: Curve, top: float) -> Array:
    """Return the controls to show: from 0 to the top, and densest where the wins change."""
    low, high = table.span(top)
    points = np.geomspace(low / 1.05, high, _CURVE_POINTS - 1)
    rounded = np.array([float(f"{point:.3g}") for point in points])
    return np.unique([0, *rounded[rounded < top], top])


def _response(evidence: Evidence, method: Method) -> tuple[Method, Response, list[str]]:
    """Return the method that can be used, its response to the control, and notes for the user."""
    if method == "joint":
        return method, evidence.repriced, []
    if evidence.bid is None:
        note = "`gmm` fits only cost_plus, so the auctions were replayed."
        return "joint", evidence.repriced, [note]
    mixture = fit_mixture(evidence.auctions)
    return method, MixtureResponse(evidence.auctions, evidence.bid, mixture), []


def _under_goal_control(
    subject: Subject, outlook: Outlook, largest: Outcome, budget: float, is_paced: bool
) -> Outcome:
    """Return what the tighter of the budget and the goal lets the subject buy."""
    limits = budget, subject.impression_budget
    if largest.spend <= budget and largest.impressions <= subject.impression_budget:
        return largest
    if not is_paced:  # It bids what the goal allows, until the budget is gone.
        estimate = outlook.held_at(largest.control).within_budget(*limits)
    else:
        # A strategy that passes over requests bids above 1 only once it takes them all.
        estimate = outlook.held_at(min(largest.control, 1.0)).within_budget(*limits)
        if subject.steers or estimate.is_at_limit:
            estimate = outlook.within_budget(*limits)
    return _outcome(estimate, "budget", "budget")


def build_forecast(subject: Subject, evidence: Evidence, question: Question) -> BuiltForecast:
    """Forecast delivery within the budget, the largest budget within the goal, and the curve."""
    method, response, notes = _response(evidence, question.method)
    rows, top = len(evidence.auctions.weights), evidence.top_control
    highest = (
        evidence.repriced.past(top) if math.isinf(subject.max_control) else subject.max_control
    )
    marks = [u for u in (top, highest, subject.unpaced_control, *question.controls) if u > 0]
    lowest = min(math.exp(evidence.repriced.levels((1e-4,))[0]), *marks) / 100
    table = tabulate(response, max(lowest, 1e-12 * min(marks)), 2 * max(marks), *marks)

    steers = subject.steers or subject.averages_goal
    outlook = Outlook(table, evidence.uncertainty, highest, steers=steers)
    beyond: Limit = "supply" if math.isinf(subject.max_control) else "multiplier"
    largest = _outcome(outlook.within_goal(subject.goal), "goal", beyond)
    budget, paced = question.budget or subject.budget, outlook
    if not (subject.is_paced or question.budget):
        paced = Outlook(table, evidence.uncertainty, subject.unpaced_control, steers=False)
        beyond = "multiplier"
    expected = _outcome(paced.within_budget(budget, subject.impression_budget), "budget", beyond)
    if subject.averages_goal:
        is_paced = bool(subject.is_paced or question.budget)
        expected = _under_goal_control(subject, outlook, largest, budget, is_paced)

    curve = response.at(np.array(question.controls or _active_controls(table, top), float))
    versions = outlook.versions(curve.controls)
    versions[:, 0] = curve.figures[: EVENTS + 1]
    at_expected = response.at(np.array([expected.control])).figures[:, 0]
    if rows < sample_size():
        notes.append(
            f"{rows:,} auctions put win rates within {100 * win_rate_error(rows):.1f} points;"
            f" {sample_size():,} are needed for 1 point."
        )
    forecast = Forecast(
        summary=[],
        notes=notes + evidence.notes,
        line_item_id=subject.line_item_id,
        name=subject.name,
        currency=subject.currency,
        method=method,
        start=None if subject.start is None else datetime.fromtimestamp(round(subject.start), UTC),
        shifted_at=datetime.fromtimestamp(round(shift), UTC)
        if (shift := evidence.shifted_at)
        else None,
        event=subject.event,
        goal=_finite(subject.goal),
        conversion_value=subject.conversion_value,
        goal_mode="average" if subject.averages_goal else "ceiling",
        budget=_finite(budget),
        max_multiplier=_finite(subject.max_control),
        rows=rows,
        rows_needed=sample_size(),
        available_impressions=evidence.available,
        imputed_share=min(at_expected[IMPUTED] / at_expected[SPEND], 1)
        if at_expected[SPEND] > 0
        else 0,
        event_calibration=evidence.calibration,
        expected=expected,
        largest_budget=largest,
        curve=[
            Point(**vars(_figures(control, figures)), plant_gain=gain)
            for control, figures, gain in zip(
                curve.controls, curve.figures.T, curve.plant_gains, strict=True
            )
        ],
        curve_intervals=[_intervals(versions[:, :, at]) for at in range(len(curve.controls))],
    )
    forecast.summary = text_report.summary(forecast)
    forecast.notes.insert(0, text_report.basis(forecast))
    return BuiltForecast(forecast, table, evidence, response)


def _finite(number: float) -> float | None:
    return number if math.isfinite(number) else None
