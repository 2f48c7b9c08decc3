"""What the two methods share: the auctions that they take, and the curves that they give."""

from collections.abc import Iterator
from typing import NamedTuple, Protocol

import numpy as np

from bidder_core.jit.decorators import Array

IMPRESSIONS, SPEND, EVENTS, IMPUTED = range(4)
"""The rows of a table of figures. The last is the spend on prices that were imputed."""
FIGURES = 4

_CHUNK_ROWS = 200_000


class Auctions(NamedTuple):
    """A sample of the impressions available to a line item, as second-price auctions."""

    weights: Array
    """The impressions of the forecast period that each row stands for."""
    bid_rates: Array
    """The event rate that the bid is made from, with cadence and the bid modifier folded in."""
    event_rates: Array
    prices: Array
    """The price to beat."""
    costs: Array
    """What a win costs the advertiser."""
    is_imputed: Array

    def part(self, rows: slice | Array) -> "Auctions":
        """Return these rows."""
        return Auctions(*(column[rows] for column in self))

    def chunks(self) -> Iterator["Auctions"]:
        """Yield the rows in parts, so that arithmetic on them takes little memory."""
        for start in range(0, len(self.weights), _CHUNK_ROWS):
            yield self.part(slice(start, start + _CHUNK_ROWS))


class Curve(NamedTuple):
    controls: Array
    figures: Array
    """By figure and control."""
    plant_gains: Array
    """d spend / d control."""

    def span(self, highest: float, shares: tuple[float, float] = (1e-3, 0.995)) -> Array:
        """Return the controls that reach these shares of the wins up to `highest`."""
        wins = self.figures[IMPRESSIONS, self.controls <= highest]
        return quantiles(self.controls, wins - wins[0], shares)


class Response(Protocol):
    def at(self, controls: Array) -> Curve: ...


def quantiles(positions: Array, totals: Array, shares: Array | tuple[float, ...]) -> Array:
    """Return the first positions at which running totals reach these shares of the last."""
    found = np.searchsorted(totals, np.asarray(shares) * totals[-1])
    return np.asarray(positions[np.minimum(found, len(positions) - 1)])


def tabulate(response: Response, lowest: float, highest: float, *marks: float) -> Curve:
    """Evaluate a response at `marks`, and densely enough to interpolate where wins change."""
    coarse = np.geomspace(lowest, highest, 80)
    first, last = response.at(coarse).span(highest, (1e-4, 0.999))
    fine = np.geomspace(max(first * coarse[0] / coarse[1], lowest), last, 240)
    return response.at(np.unique(np.concatenate([coarse, fine, marks])))
