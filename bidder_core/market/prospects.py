"""What a bid can expect in each type of auction. `row` is its price context, or NONE."""

from typing import NamedTuple

from bidder_core.jit.decorators import NONE, step
from bidder_core.market.bid_landscape import PriceModel, bin_of, last_bin_within


class Prospect(NamedTuple):
    win_chance: float
    cost_cpm: float
    """What the bid is expected to cost if it wins."""


@step
def second_price_prospect(model: PriceModel, row: int, bid_cpm: float) -> Prospect:
    """Return the prospect of a bid that pays the price to beat.

    Without a row of the price model, that price is taken to be even between 0 and the bid.
    """
    at = last_bin_within(bid_cpm)
    win_chance, cost_cpm = 1.0, bid_cpm / 2
    if row != NONE and at >= 0:
        win_chance = model.win_chances[row, at]
        cost_cpm = model.costs[row, at] / win_chance if win_chance > 0 else bid_cpm
    return Prospect(win_chance, cost_cpm)


@step
def first_price_prospect(model: PriceModel, row: int, bid_cpm: float, floor_cpm: float) -> Prospect:
    """Return the prospect of a bid that pays itself. It is the bid after any shading."""
    win_chance = 1.0
    if row != NONE:
        win_chance = model.win_chances[row, max(last_bin_within(bid_cpm), bin_of(floor_cpm))]
    return Prospect(win_chance, bid_cpm)
