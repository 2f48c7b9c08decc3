"""Replays logged auctions through a line item's real valuation, at many controls."""

import numpy as np

from bidder_core.decision.pricing import RevenueType, price_bid, set_price
from bidder_core.decision.records import CANDIDATE, IMPRESSION, OFFER, Auction
from bidder_core.decision.valuation import CLICK_IMP
from bidder_core.forecast.curves import EVENTS, FIGURES, IMPRESSIONS, IMPUTED, SPEND
from bidder_core.jit.decorators import Array, Record, kernel, record, step
from bidder_core.pacing.strategies.adaptive import pinned_bid_rate
from bidder_core.reasons import Reason

LOGGED_AUCTION = record(
    weight="f8",
    quantity="f8",
    value_cpm="f8",
    click_imp="f8",
    view_rate="f8",
    view_risk_premium="f8",
    event_rate="f8",
    auction="i8",
    floor_cpm="f8",
    rival_cpm="f8",  # the best of the other line items; 0 for none
    price_cpm="f8",  # the exchange's price to beat, at least the floor
    shading_scale="f8",  # a first-price bid b is shaded to scale * b ** power
    shading_power="f8",
    is_imputed="?",
)
"""One available impression."""

_TIE_CPM = 1e-6


@step
def _chance_of_bidding(
    item: Record, pinned_under: float, impression: Record, offer: Record, candidate: Record
) -> float:
    """Prices the candidate. `adaptive` throttles a price that the multiplier cannot move."""
    multiplier, needed = candidate.multiplier, 0.0
    reason = price_bid(item, impression, offer, candidate)
    if pinned_under and reason == Reason.BELOW_FLOOR and offer.auction == Auction.FIXED_PRICE:
        needed = multiplier * offer.floor_cpm / candidate.price_cpm
        candidate.multiplier = pinned_under
        reason = price_bid(item, impression, offer, candidate)
    elif pinned_under and item.revenue == RevenueType.DYNAMIC_CPM:
        needed = item.min_avg_cpm / candidate.value_cpm
    if reason != Reason.BID:
        return 0.0
    return pinned_bid_rate(multiplier, needed, pinned_under) if needed > multiplier else 1.0


@step
def _chance_of_winning(item: Record, lot: Record, impression: Record, candidate: Record) -> float:
    """Leaves the charge in the candidate's `revenue_cpm`."""
    bid_cpm = sent_cpm = candidate.bid_cpm
    if bid_cpm < lot.rival_cpm - _TIE_CPM:
        return 0.0
    is_first_price = lot.auction == Auction.FIRST_PRICE
    if is_first_price and item.shades:
        shaded_cpm = lot.shading_scale * candidate.uncapped_cpm**lot.shading_power
        sent_cpm = min(max(shaded_cpm, lot.floor_cpm), bid_cpm)
    if sent_cpm < lot.price_cpm - _TIE_CPM:
        return 0.0
    set_price(item, impression, sent_cpm if is_first_price else lot.price_cpm, candidate)
    return 1.0 if bid_cpm > lot.rival_cpm + _TIE_CPM else 0.5


@kernel
def _replay(
    item: Record,
    pinned_under: float,
    lots: Array,
    controls: Array,
    scratch: tuple[Array, Array, Array],
    figures: Array,
) -> None:
    impression, offer, candidate = scratch[0][0], scratch[1][0], scratch[2][0]
    impression.currency_rate = 1.0
    for lot in lots:
        impression.quantity, impression.view_risk_premium = lot.quantity, lot.view_risk_premium
        offer.auction, offer.floor_cpm = lot.auction, lot.floor_cpm
        candidate.value_cpm, candidate.view_rate = lot.value_cpm, lot.view_rate
        candidate.outputs[CLICK_IMP] = lot.click_imp
        for at in range(len(controls) - 1, -1, -1):
            candidate.multiplier = controls[at]
            chance = _chance_of_bidding(item, pinned_under, impression, offer, candidate)
            if chance > 0:
                chance *= _chance_of_winning(item, lot, impression, candidate)
            if chance == 0:
                break  # No lower control wins it.
            won = chance * lot.weight * lot.quantity
            spend = won * candidate.revenue_cpm / 1000
            figures[IMPRESSIONS, at] += won
            figures[SPEND, at] += spend
            figures[EVENTS, at] += won * lot.event_rate
            figures[IMPUTED, at] += spend * lot.is_imputed


def reprice_auctions(item: Record, pinned_under: float, lots: Array, controls: Array) -> Array:
    """The figures at each of the rising `controls`, for a `records.LINE_ITEM`.

    `pinned_under` is the `max_multiplier` of a line item that `adaptive` paces, or else 0.
    """
    figures = np.zeros((FIGURES, len(controls)))
    scratch = np.zeros(1, IMPRESSION), np.zeros(1, OFFER), np.zeros(1, CANDIDATE)
    _replay(item, float(pinned_under), np.ascontiguousarray(lots), controls, scratch, figures)
    return figures
