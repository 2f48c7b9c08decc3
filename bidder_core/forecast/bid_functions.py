"""Bid functions f(e, u) of the event rate and the control, with their inverses and their fit."""

import math
from typing import NamedTuple

import numpy as np

from bidder_core.jit.decorators import Array

_LEAST_THETA1 = 1e-9


class FeesLast(NamedTuple):
    """The paper's bid function: theta1 * min(u * goal * e, cap) - theta0."""

    goal: float
    theta1: float = 1.0
    theta0: float = 0.0
    cap: float = math.inf

    @property
    def highest_bid(self) -> float:
        return self.theta1 * self.cap - self.theta0

    def fitted(self, rates: Array, controls: Array, bids: Array) -> "FeesLast":
        """Return a copy with the thetas that best explain these bids."""
        theta1, theta0 = _thetas(np.minimum(controls * self.goal * rates, self.cap), bids)
        return self._replace(theta1=theta1, theta0=theta0)

    def needed_rates(self, prices: Array, control: float) -> tuple[Array, Array]:
        """Return the least event rate that beats each price, and how fast the control lowers it."""
        rates = (prices + self.theta0) / (self.theta1 * control * self.goal)
        return rates, rates / control

    def needed_controls(self, prices: Array, rates: Array) -> Array:
        """Return the least control that beats each price at its event rate."""
        return _ratios(prices + self.theta0, self.theta1 * self.goal * rates)


class FeesFirst(NamedTuple):
    """The bid function of `cost_plus`: min(u * (theta1 * goal * e - theta0), highest_bid)."""

    goal: float
    theta1: float = 1.0
    theta0: float = 0.0
    highest_bid: float = math.inf

    def fitted(self, rates: Array, controls: Array, bids: Array) -> "FeesFirst":
        """Return a copy with the thetas that best explain these bids, taken before the cap."""
        theta1, theta0 = _thetas(self.goal * rates, bids / controls)
        return self._replace(theta1=theta1, theta0=theta0)

    def needed_rates(self, prices: Array, control: float) -> tuple[Array, Array]:
        """Return the least event rate that beats each price, and how fast the control lowers it."""
        slope = self.theta1 * self.goal
        return (prices / control + self.theta0) / slope, prices / (control**2 * slope)

    def needed_controls(self, prices: Array, rates: Array) -> Array:
        """Return the least control that beats each price at its event rate."""
        return _ratios(prices, self.theta1 * self.goal * rates - self.theta0)


BidFunction = FeesLast | FeesFirst


def _ratios(above: Array, below: Array) -> Array:
    """Divide, giving infinity where the divisor is not positive."""
    return np.asarray(np.divide(above, below, out=np.full(len(above), np.inf), where=below > 0))


def _thetas(values: Array, bids: Array) -> tuple[float, float]:
    """Fit bids = theta1 * values - theta0 by least squares, with both thetas in [0, 1]."""
    from scipy.optimize import lsq_linear

    if not values.any():
        return 1.0, 0.0
    unit = float(values.mean())  # Prices near 1e-3 would be under the solver's tolerance.
    terms = np.column_stack([values / unit, -np.ones(len(values))])
    theta1, theta0 = lsq_linear(terms, bids / unit, (0, [1, 1 / unit]), "bvls").x
    return max(float(theta1), _LEAST_THETA1), float(theta0) * unit


def winning_controls(bid: BidFunction, prices: Array, rates: Array) -> Array:
    """Return the least control that wins each auction, or infinity if none does."""
    controls = bid.needed_controls(prices, rates)
    controls[prices > bid.highest_bid] = np.inf
    return controls


def active_range(controls: Array) -> float:
    """Return the highest finite one of `winning_controls`, above which nothing more is won."""
    return float(controls.max(initial=0, where=np.isfinite(controls)))
