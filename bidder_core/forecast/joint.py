"""The forecast method `joint`: each auction keeps its own event rate and price.

The totals of the repriced auctions are a staircase in the control. Blurring each step with a
Gaussian in log control keeps the curve monotone, and gives it a derivative.
"""

import math
from typing import NamedTuple

import numpy as np
from scipy.special import ndtr

from bidder_core.forecast.bid_functions import BidFunction, winning_controls
from bidder_core.forecast.curves import FIGURES, IMPRESSIONS, SPEND, Auctions, Curve, quantiles
from bidder_core.forecast.gmm import normal_density
from bidder_core.jit.decorators import Array

_LEAST_BLUR, _MOST_BLUR = 0.005, 0.1
_STEP = 0.004
_LOG_RANGE = 50.0
"""Controls beyond e to this power, or its inverse, are counted there."""


class Staircase(NamedTuple):
    log_controls: Array
    steps: Array
    """What each figure gains at each control."""
    rows: float
    """The number of rows that it was made from. More rows need less smoothing."""

    def levels(self, shares: tuple[float, ...]) -> Array:
        """Return the log controls that win these shares of all that can be won and is not free."""
        wins = self.steps[IMPRESSIONS] * (self.log_controls > -_LOG_RANGE)
        return quantiles(self.log_controls, wins.cumsum(), shares)

    @property
    def blur(self) -> float:
        """Return the Gaussian's width. Silverman's rule is halved, as it flattens the tail."""
        low, high = self.levels((0.25, 0.75))
        return float(np.clip(0.37 * (high - low) * self.rows**-0.2, _LEAST_BLUR, _MOST_BLUR))

    def past(self, control: float) -> float:
        """Return the control at which a blurred step at this one is complete."""
        return control * math.exp(_STEP + 4 * self.blur)

    def at(self, controls: Array) -> Curve:
        """Return the smoothed figures and the plant gain at each control."""
        blur, positive = self.blur, np.maximum(controls, 1e-200)
        scores = (np.log(positive) - self.log_controls[:, None]) / blur
        gains = self.steps[SPEND] @ normal_density(scores) / (blur * positive)
        return Curve(controls, self.steps @ ndtr(scores), gains)


def replay_pairs(auctions: Auctions, bid: BidFunction) -> Staircase:
    """Build the staircase from the control at which each auction is first won."""
    size, rows = int(2 * _LOG_RANGE / _STEP) + 1, len(auctions.weights)
    steps = np.zeros((FIGURES, size))
    for part in auctions.chunks():
        controls = winning_controls(bid, part.prices, part.bid_rates)
        logs = np.clip(np.log(np.maximum(controls, 1e-200)), -_LOG_RANGE, _LOG_RANGE)
        bins = np.rint((logs + _LOG_RANGE) / _STEP).astype(int)
        weights = part.weights * np.isfinite(controls)
        columns = (1, part.costs, part.event_rates, part.costs * part.is_imputed)
        steps += [np.bincount(bins, weights * column, size) for column in columns]
    used = np.flatnonzero(steps[IMPRESSIONS]) if steps.any() else np.zeros(1, int)
    return Staircase(used * _STEP - _LOG_RANGE, steps[:, used], rows)


def from_totals(controls: Array, figures: Array, rows: float) -> Staircase:
    """Build the staircase from totals at controls that are evenly spaced in logarithm."""
    logs = np.log(controls)
    steps = np.diff(np.maximum.accumulate(figures, axis=1), prepend=0)
    return Staircase(logs - (logs[1] - logs[0]) / 2, steps, rows)


def with_frequency_caps(figures: Array, capped_share: float, won: float) -> Array:
    """Adjust the figures for frequency caps, which close more auctions as more are won.

    `figures` are of the auctions that no cap closed, while the line item won `won` of them. The
    odds that an auction is closed grow in proportion to the chance of winning an open one. That is
    exact for a cap of one, when users' numbers of auctions are geometric.
    """
    if not won > 0:
        return figures
    return np.asarray(figures / (1 - capped_share + capped_share * figures[IMPRESSIONS] / won))
