"""Estimates what the logs lack: prices that no exchange reported, and how bids would be shaded."""

import numpy as np
from scipy.special import log_ndtr, ndtr, ndtri

from bidder_core.jit.decorators import Array

_MOST_FITTED = 4000
_LEAST_CPM = 1e-3
_USUAL_SIGMA = 0.8
_USUAL_POWER, _POWER_WEIGHT = 0.7, 1.0


def _log(cpm: Array) -> Array:
    """Return the logarithm of a CPM, which is first raised to a small positive one."""
    return np.asarray(np.log(np.maximum(cpm, _LEAST_CPM)))


def _log_mass(low: Array, high: Array) -> Array:
    """Return the log of a standard normal's mass in a range, from its more precise lower tail."""
    low, high = np.where(low > 0, -high, low), np.where(low > 0, -low, high)
    upper = log_ndtr(high)
    return np.asarray(upper + np.log1p(-np.exp(np.minimum(log_ndtr(low) - upper, -1e-12))))


def _fit_log_normal(low: Array, high: Array, trends: Array) -> tuple[float, float, float]:
    """Fit the mean of log prices, its slope on `trends`, and their sigma, by likelihood.

    A weak prior keeps them finite when every bid won, or none did.
    """
    from scipy.optimize import minimize

    is_told = low >= high
    centre = float(np.median(np.where(np.isfinite(high), high, low)))

    def cost(guess: Array) -> float:
        means, sigma = centre + guess[0] + guess[1] * trends, _USUAL_SIGMA * np.exp(guess[2])
        below, above = (low - means) / sigma, (high - means) / sigma
        told = (above[is_told] ** 2 / 2 + np.log(sigma)).sum()
        bounded = _log_mass(below[~is_told], above[~is_told]).sum()
        return float(told - bounded + guess**2 @ (0.5, 2, 2)) / len(low)

    shift, slope, stretch = minimize(cost, np.zeros(3), bounds=[(-10, 10), (-2, 2), (-3, 2)]).x
    return centre + shift, slope, _USUAL_SIGMA * np.exp(stretch)


def draw_prices(least: Array, most: Array, floors: Array, values: Array, draws: Array) -> Array:
    """Draw a price to beat within each row's bounds, from a log-normal fit to all the bounds.

    `least` is 0 and `most` infinite where nothing is known, which must not be everywhere. `draws`
    are uniform. A price at the floor only says that no rival was above it.
    """
    low, high = np.where(least > floors, _log(least), -np.inf), _log(most)
    trends = _log(values) - _log(values).mean()
    known = np.flatnonzero(np.isfinite(low) | np.isfinite(high))
    known = known[:: -(-len(known) // _MOST_FITTED)]
    mean, slope, sigma = _fit_log_normal(low[known], high[known], trends[known])
    means = mean + slope * trends
    below, above = ndtr((low - means) / sigma), ndtr((high - means) / sigma)
    scores = ndtri(np.clip(below + draws * (above - below), 1e-12, 1 - 1e-12))
    # A bid that lost stays under the price, however far out in the tail it was.
    lowest = np.maximum(np.where(least < most, least * 1.001, least), floors)
    return np.asarray(np.clip(np.exp(means + sigma * scores), lowest, np.maximum(most, floors)))


def fit_shading(unshaded: Array, sent: Array) -> tuple[Array, float]:
    """Return the scales and the power with which a bid b is shaded to scale * b ** power.

    A row that shows its shading keeps it. The others, which are NaN, get the usual scale.
    """
    is_seen = (sent > 0) & (unshaded > 0)
    if not is_seen.any():
        return np.ones(len(sent)), 1.0
    before, after = np.log(unshaded[is_seen]), np.log(sent[is_seen])
    gaps = before - before.mean()
    slope = (gaps @ after + _POWER_WEIGHT * _USUAL_POWER) / (gaps @ gaps + _POWER_WEIGHT)
    power = float(np.clip(slope, 0.2, 1))
    scales = np.full(len(sent), np.exp((after - power * before).mean()))
    scales[is_seen] = np.exp(after - power * before)
    return scales, power
