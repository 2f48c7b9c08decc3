"""The forecast method `gmm`: event rates follow a mixture of Gaussians, whatever the price.

It follows He, Zhou, Ren, Karlsson and Flores, "Mid-flight Forecasting for CPA Lines in Online
Advertising".
"""

import math
import warnings
from typing import NamedTuple

import numpy as np
from scipy.special import ndtr, softmax

from bidder_core.forecast.bid_functions import BidFunction
from bidder_core.forecast.curves import FIGURES, Auctions, Curve, quantiles
from bidder_core.jit.decorators import Array

MOST_COMPONENTS = 8

_MOST_ROWS = 400_000
_POINTS = 2000
"""EM runs on this many quantiles. They keep the weights, which the library does not take."""
_PATIENCE = 2
_LEAST_SIGMA = 1e-3
"""No component is narrower than this share of the mean rate."""


class Mixture(NamedTuple):
    """The distribution of the event rate, as a mixture of Gaussians.

    Within a component, a row's events are `event_base + event_slope * rate`.

    Those are 0 and 1, unless cadence or a bid modifier is folded into the rate.
    """

    weights: Array
    means: Array
    sigmas: Array
    event_bases: Array
    event_slopes: Array

    def above(self, rates: Array) -> tuple[Array, Array, Array]:
        """Return at each rate x the tail 1 - P(x), the density p(x), and E[e; rate > x]."""
        scores = (rates[:, None] - self.means) / self.sigmas
        tails, bells = ndtr(-scores), normal_density(scores)
        partial_means = self.means * tails + self.sigmas * bells
        events = self.event_bases * tails + self.event_slopes * partial_means
        return tails @ self.weights, bells @ (self.weights / self.sigmas), events @ self.weights


def normal_density(scores: Array) -> Array:
    """Return the density of the standard normal distribution."""
    return np.asarray(np.exp(-0.5 * scores**2) / math.sqrt(2 * math.pi))


def _components(points: Array, rows: int) -> tuple[Array, Array, Array]:
    """Return the weights, means and sigmas of the mixture that has the least BIC."""
    from sklearn.exceptions import ConvergenceWarning
    from sklearn.mixture import GaussianMixture

    column, fits = points[:, None], []
    for count in range(1, min(MOST_COMPONENTS, len(np.unique(points))) + 1):
        model = GaussianMixture(count, covariance_type="spherical", tol=3e-4, random_state=0)
        with warnings.catch_warnings(action="ignore", category=ConvergenceWarning):
            model.fit(column)
        bic = (3 * count - 1) * math.log(rows) - 2 * rows * model.score(column)
        fits.append((bic, count, model))
        if count - min(fits)[1] >= _PATIENCE:
            break
    *_, best = min(fits)
    return best.weights_, best.means_[:, 0], np.sqrt(best.covariances_)


def _refit(
    auctions: Auctions, weights: Array, means: Array, sigmas: Array, least_sigma: float
) -> Mixture:
    """Run a last step of EM on the rows themselves, since quantiles miss rare, high rates."""
    rates, events = auctions.bid_rates, auctions.event_rates
    scores = (rates[:, None] - means) / sigmas
    shares = softmax(np.log(weights / sigmas) - scores**2 / 2, axis=1) * auctions.weights[:, None]
    totals = np.maximum(shares.sum(axis=0), 1e-300)
    shares /= totals
    means, mean_events = rates @ shares, events @ shares
    gaps = rates[:, None] - means
    variances = np.maximum((shares * gaps**2).sum(axis=0), least_sigma**2)
    # Neither term of the events' line may be negative, or events could fall as bids rise.
    slopes = np.clip(
        events @ (shares * gaps) / variances, 0, mean_events / np.maximum(means, 1e-300)
    )
    bases = mean_events - slopes * means
    return Mixture(totals / totals.sum(), means, np.sqrt(variances), bases, slopes)


def fit_mixture(auctions: Auctions) -> Mixture:
    """Fit a mixture to the auctions' event rates, at least one of which must be above 0."""
    rows, unit = len(auctions.weights), float(auctions.bid_rates.mean())
    if rows > _MOST_ROWS:
        auctions = auctions.part(np.random.default_rng(0).integers(rows, size=_MOST_ROWS))
    order, count = np.argsort(auctions.bid_rates), min(rows, _POINTS)
    shares = (np.arange(count) + 0.5) / count
    points = quantiles(auctions.bid_rates[order], auctions.weights[order].cumsum(), shares)
    # Rates near 1e-4 have a variance far under the library's floor, so they are rescaled.
    weights, means, sigmas = _components(points / unit, rows)
    return _refit(auctions, weights, means * unit, sigmas * unit, _LEAST_SIGMA * unit)


_PRICE_STEP = 0.01
"""Prices within this share of each other are taken at their mean."""
_LEAST_PRICE, _BINS = 1e-12, 4000


class MixtureResponse:
    def __init__(self, auctions: Auctions, bid: BidFunction, mixture: Mixture) -> None:
        self._bid, self._mixture = bid, mixture
        totals = np.zeros((4, _BINS))
        for part in auctions.chunks():
            weights = part.weights * (part.prices <= bid.highest_bid)
            logs = np.log(np.maximum(part.prices / _LEAST_PRICE, 1))
            bins = np.minimum(logs / _PRICE_STEP, _BINS - 1).astype(int)
            columns = (1, part.prices, part.costs, part.costs * part.is_imputed)
            totals += [np.bincount(bins, weights * column, _BINS) for column in columns]
        self._counts, prices, self._costs, self._imputed_costs = totals[:, totals[0] > 0]
        self._prices = prices / self._counts

    def at(self, controls: Array) -> Curve:
        """Return the figures and the plant gain at each control."""
        figures, gains = np.zeros((FIGURES, len(controls))), np.zeros(len(controls))
        for at in np.flatnonzero(controls):
            needed, falls = self._bid.needed_rates(self._prices, controls[at])
            wins, densities, events = self._mixture.above(needed)
            figures[:, at] = (
                wins @ self._counts,
                wins @ self._costs,
                events @ self._counts,
                wins @ self._imputed_costs,
            )
            gains[at] = (densities * falls) @ self._costs
        return Curve(controls, figures, gains)
