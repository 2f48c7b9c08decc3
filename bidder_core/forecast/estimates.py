"""Turns a curve into answers, each with an interval: what a budget buys, and the largest budget.

The same question is put to the curve and to many plausible versions of it. Those differ by the
sample's luck, and by how far prices, volume and event rates drift from one day to the next.
"""

import math
from collections.abc import Iterable
from typing import NamedTuple

import numpy as np
from scipy.special import ndtri

from bidder_core.forecast.curves import EVENTS, IMPRESSIONS, SPEND, Curve
from bidder_core.forecast.joint import Staircase
from bidder_core.jit.decorators import Array

CONFIDENCE = 0.9
USUAL_DRIFT = 0.1
"""The standard deviation of a day's change in a logarithm, until the logs show another."""

_DRIFT_SHARES = (0.05, 0.25, 0.5)
_USUAL_DRIFT_DAYS = 2
_VERSIONS = 400
_LUCK = 1.5
"""A count of wins has this many times its usual error, since costs and days are unequal."""
_GOAL_TOLERANCE = 1e-6
_SHOCKS = np.random.default_rng(0).permuted(
    np.tile(ndtri((np.arange(_VERSIONS) + 0.5) / _VERSIONS), (4, 1)), axis=1
)


class Uncertainty(NamedTuple):
    """How far a day can differ from the sample, mostly as standard deviations of logarithms."""

    rows_per_impression: float
    control: float
    """The spread of the control that wins a given share."""
    charges: float
    """The spread of what those wins are charged."""
    events: float
    volume: float = 0.0
    is_charged_by_event: bool = False
    """If so, spend moves with the events."""


class Estimate(NamedTuple):
    """Impressions, spend and events by version, the curve's own being the first."""

    control: float
    figures: Array
    is_at_limit: bool
    """Whether the highest control was reached first."""


def drift(log_levels: Array) -> float:
    """Estimate the spread of a change between two periods, leaning on the usual one if few."""
    freedom = max(len(log_levels) - 1, 0)
    seen = 2 * float(np.var(log_levels, axis=0, ddof=1).mean()) if freedom else 0.0
    usual = _USUAL_DRIFT_DAYS * USUAL_DRIFT**2
    return math.sqrt((usual + freedom * seen) / (_USUAL_DRIFT_DAYS + freedom))


def uncertainty_of(periods: Iterable[Staircase], rows_per_impression: float) -> Uncertainty:
    """Estimate the uncertainty from the repriced auctions of several periods."""
    controls, charges, events = [], [], []
    for replay in periods:
        wins, spend, won_events = replay.steps[: EVENTS + 1].sum(axis=1)
        if min(wins, spend, won_events) > 0:
            controls.append(replay.levels(_DRIFT_SHARES))
            charges.append(math.log(spend / wins))
            events.append(math.log(won_events / wins))
    of_control, of_charges, of_events = (drift(np.array(x)) for x in (controls, charges, events))
    return Uncertainty(rows_per_impression, of_control, of_charges, of_events)


def interval(versions: Array) -> tuple[float, float]:
    """Return the confidence interval of the versions. It includes the first, the estimate."""
    low, high = np.quantile(versions[1:], [(1 - CONFIDENCE) / 2, (1 + CONFIDENCE) / 2])
    return float(min(low, versions[0])), float(max(high, versions[0]))


class Outlook:
    """A response curve, with many plausible versions of it."""

    def __init__(self, table: Curve, spread: Uncertainty, highest: float, *, steers: bool) -> None:
        """Tabulate the versions. With `steers`, pacing lowers the control, not the bid rate."""
        self._table, self._spread = table, spread
        controls = table.controls[table.controls < highest] if steers else np.zeros(0)
        figures = self.versions(np.append(controls, highest))
        self._controls = np.array([0 if steers else highest, *controls, highest])
        self._ladder = np.maximum.accumulate(np.pad(figures, ((0, 0), (0, 0), (1, 0))), axis=2)

    def held_at(self, control: float) -> "Outlook":
        """Return the outlook of a line item that keeps this control, and bids on fewer auctions."""
        return Outlook(self._table, self._spread, control, steers=False)

    def versions(self, controls: Array) -> Array:
        """Return the impressions, spend and events of each version at each control."""
        table, spread = self._table, self._spread
        prices, rates, volume, luck = np.pad(_SHOCKS, ((0, 0), (1, 0)))[:, :, None]
        # Prices explain at most half of the control's drift, and the event rates the rest.
        by_prices = min(spread.charges, spread.control / math.sqrt(2))
        dearness = np.exp(by_prices * prices - math.sqrt(spread.control**2 - by_prices**2) * rates)
        knots = np.append(0, table.controls)
        figures = np.array(
            [np.interp(controls / dearness, knots, np.append(0, row)) for row in table.figures[:3]]
        )
        # The square root of a count has the same error, whatever the count.
        wins = np.maximum(figures[IMPRESSIONS] * spread.rows_per_impression, 1)
        figures *= np.maximum(1 + _LUCK * luck / (2 * np.sqrt(wins)), 0) ** 2
        figures *= np.exp(spread.volume * volume)
        figures[SPEND] *= np.exp(spread.charges * prices)
        figures[EVENTS] *= np.exp(spread.events * rates)
        if spread.is_charged_by_event:
            figures[SPEND] *= np.exp(spread.events * rates)
        return figures

    def _up_to(self, excess: Array) -> Estimate:
        """Return each version's figures at the highest control that has no excess."""
        versions, top = np.arange(len(excess)), excess.shape[1] - 1
        last = top - np.argmax(excess[:, ::-1] <= 0, axis=1)
        following = np.minimum(last + 1, top)
        before, after = excess[versions, last], excess[versions, following]
        share = np.divide(before, before - after, out=np.zeros(len(last)), where=last < top)
        low, high = self._ladder[:, versions, last], self._ladder[:, versions, following]
        control = np.interp(last[0] + share[0], np.arange(top + 1), self._controls)
        return Estimate(float(control), low + share * (high - low), bool(last[0] == top))

    def within_budget(self, money: float, impressions: float) -> Estimate:
        """Estimate what a budget buys. Either limit may be 0, or infinite."""
        used = [
            self._ladder[figure] / max(limit, 1e-100)
            for figure, limit in ((SPEND, money), (IMPRESSIONS, impressions))
        ]
        return self._up_to(np.maximum(*used) - 1)

    def within_goal(self, goal: float) -> Estimate:
        """Estimate the most that can be spent at no more than `goal` for each event."""
        if math.isinf(goal):
            return self.within_budget(math.inf, math.inf)
        allowed = goal * (1 + _GOAL_TOLERANCE) * self._ladder[EVENTS]
        return self._up_to(self._ladder[SPEND] - allowed)
