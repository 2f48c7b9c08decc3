"""Reprices logged auctions with the engine's own pricing steps, at many controls."""

import numpy as np

from bidder_core.decision.pricing import price_adaptively, price_bid, set_price
from bidder_core.decision.records import CANDIDATE, IMPRESSION, OFFER, Auction
from bidder_core.forecast.curves import EVENTS, FIGURES, IMPRESSIONS, IMPUTED, SPEND
from bidder_core.jit.decorators import Array, Record, kernel, record, step
from bidder_core.models.tables import CLICK_IMP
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
_NO_HOLD_LIMIT = 0.0


@step
def _chance_of_bidding(
    item: Record, max_multiplier: float, impression: Record, offer: Record, candidate: Record
) -> float:
    """Price the candidate as the engine would, and return the chance that it bids."""
    candidate.bid_rate = 1.0
    if max_multiplier:
        reason = price_adaptively(
            item, impression, offer, max_multiplier, _NO_HOLD_LIMIT, candidate
        )
    else:
        reason = price_bid(item, impression, offer, candidate)
    return float(candidate.bid_rate if reason == Reason.BID else 0.0)


@step
def _chance_of_winning(
    item: Record, logged: Record, impression: Record, candidate: Record
) -> float:
    """Return the chance that the bid wins, and leave its charge in `revenue_cpm`."""
    bid_cpm = sent_cpm = candidate.bid_cpm
    if bid_cpm < logged.rival_cpm - _TIE_CPM:
        return 0.0
    is_first_price = logged.auction == Auction.FIRST_PRICE
    if is_first_price and item.shades:
        shaded_cpm = logged.shading_scale * candidate.uncapped_cpm**logged.shading_power
        sent_cpm = min(max(shaded_cpm, logged.floor_cpm), bid_cpm)
    if sent_cpm < logged.price_cpm - _TIE_CPM:
        return 0.0
    set_price(item, impression, sent_cpm if is_first_price else logged.price_cpm, candidate)
    return 1.0 if bid_cpm > logged.rival_cpm + _TIE_CPM else 0.5


@kernel
def _reprice(
    item: Record,
    max_multiplier: float,
    auctions: Array,
    controls: Array,
    impression: Record,
    offer: Record,
    candidate: Record,
    figures: Array,
) -> None:
    """Add what each auction would deliver at each control to `figures`."""
    impression.currency_rate = 1.0
    for logged in auctions:
        impression.quantity, impression.view_risk_premium = (
            logged.quantity,
            logged.view_risk_premium,
        )
        offer.auction, offer.floor_cpm = logged.auction, logged.floor_cpm
        candidate.value_cpm, candidate.view_rate = logged.value_cpm, logged.view_rate
        candidate.outputs[CLICK_IMP] = logged.click_imp
        for at in range(len(controls) - 1, -1, -1):
            candidate.multiplier = controls[at]
            chance = _chance_of_bidding(item, max_multiplier, impression, offer, candidate)
            if chance > 0:
                chance *= _chance_of_winning(item, logged, impression, candidate)
            if chance == 0:
                break  # No lower control wins it.
            won = chance * logged.weight * logged.quantity
            spend = won * candidate.revenue_cpm / 1000
            figures[IMPRESSIONS, at] += won
            figures[SPEND, at] += spend
            figures[EVENTS, at] += won * logged.event_rate
            figures[IMPUTED, at] += spend * logged.is_imputed


def reprice_auctions(
    item: Record, max_multiplier: float, auctions: Array, controls: Array
) -> Array:
    """Return the figures of a `records.LINE_ITEM` at each of the rising `controls`.

    `max_multiplier` is the line item's if `adaptive` paces it, or else 0.
    """
    figures = np.zeros((FIGURES, len(controls)))
    impression, offer, candidate = (
        np.zeros(1, dtype)[0] for dtype in (IMPRESSION, OFFER, CANDIDATE)
    )
    _reprice(
        item,
        float(max_multiplier),
        np.ascontiguousarray(auctions),
        controls,
        impression,
        offer,
        candidate,
        figures,
    )
    return figures
