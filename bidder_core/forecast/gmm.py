"""The method `gmm`: event rates follow a mixture, whatever the price.

He, Zhou, Ren, Karlsson and Flores, "Mid-flight Forecasting for CPA Lines in Online Advertising".
"""

import numpy as np

from bidder_core.forecast.bidding import BidFunction
from bidder_core.forecast.curves import FIGURES, Auctions, Curve
from bidder_core.forecast.mixture import Mixture
from bidder_core.jit import Array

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
