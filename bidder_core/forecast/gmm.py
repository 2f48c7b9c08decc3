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
_LEAST_PRICE = 1e-12


class MixtureResponse:
    def __init__(self, auctions: Auctions, bid: BidFunction, mixture: Mixture) -> None:
        self._bid, self._mixture = bid, mixture
        weights = auctions.weights * (auctions.prices <= bid.highest_bid)
        bins = (np.log(np.maximum(auctions.prices / _LEAST_PRICE, 1)) / _PRICE_STEP).astype(int)
        counts = np.bincount(bins, weights)

        def totals(column: Array) -> Array:
            return np.asarray(np.bincount(bins, weights * column)[counts > 0])

        self._counts = counts[counts > 0]
        self._prices, self._costs = totals(auctions.prices) / self._counts, totals(auctions.costs)
        self._imputed_costs = totals(auctions.costs * auctions.is_imputed)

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
