"""Turns a value into a bid by the line item's revenue type and pacing, and checks the floor.

`price_paced` is the entry for a candidate, and `shade_winner` lowers a first-price winner's bid.
"""

import math

from bidder_core.decision.context import Context
from bidder_core.decision.records import Auction, RevenueType
from bidder_core.jit.decorators import NONE, Record, step, subroutine
from bidder_core.market.bid_landscape import find_context
from bidder_core.market.prospects import Prospect, first_price_prospect, second_price_prospect
from bidder_core.market.shading import shade
from bidder_core.models.tables import CLICK_IMP
from bidder_core.pacing import per_bid
from bidder_core.pacing.strategies import adaptive, dispatch
from bidder_core.reasons import Reason
from bidder_core.units import MICROS, MONEY

MAX_CPM = 10**7
"""No bid or charge is higher, whatever a model says. It keeps nano-units far inside an int64."""

_MAX_CHARGE_NANOS = 1e14
_TOLERANCE = 1e-9


@step
def _media_cost_for(item: Record, cpm: float) -> float:
    """Return the media cost that equals this charge once margin and fees are added.

    It is `plus` in docs/concepts/valuation.md.
    """
    return float((cpm - item.flat_cpm) / item.markup)


@step
def _after_min_margin(item: Record, cpm: float) -> float:
    """Return the highest bid that leaves the minimum margin, if there is one, of this revenue.

    It is `net` in docs/concepts/valuation.md.
    """
    if not item.has_min_margin:
        return cpm
    return _media_cost_for(item, cpm * (1 - item.min_margin) - item.min_margin_cpm)


@step
def apply_revenue_type(item: Record, view_risk_premium: float, candidate: Record) -> int:
    """Set `uncapped_cpm`, and `revenue_cpm`, the revenue that an impression is expected to earn."""
    value, multiplier, view_rate = candidate.value_cpm, candidate.multiplier, candidate.view_rate
    paid_view_share = view_rate * (1 - view_risk_premium) if item.pays_per_view else 1.0
    if item.revenue == RevenueType.COST_PLUS:
        if item.pays_per_view and view_rate == 0:
            return Reason.NO_VALUE.value
        per_payment = value / view_rate if item.pays_per_view else value
        candidate.revenue_cpm = math.nan  # It follows from the price.
        candidate.uncapped_cpm = _media_cost_for(item, per_payment) * paid_view_share * multiplier
        return Reason.BID.value
    if item.revenue == RevenueType.DYNAMIC_CPM or item.averages_goal:
        revenue = min(max(value * multiplier, item.min_avg_cpm), item.max_avg_cpm, MAX_CPM)
        revenue = item.revenue_value if item.revenue == RevenueType.CPM else revenue
        candidate.revenue_cpm = revenue
        candidate.uncapped_cpm = _after_min_margin(item, revenue)
        # Where the charge cannot fall, goal control can only choose which impressions to buy.
        is_too_dear = item.averages_goal and value * multiplier < revenue * (1 - _TOLERANCE)
        return Reason.VALUE_BELOW_REVENUE.value if is_too_dear else Reason.BID.value

    revenue = item.revenue_value
    if item.revenue == RevenueType.CPC:
        revenue *= 1000 * candidate.outputs[CLICK_IMP]
    elif item.revenue == RevenueType.VIEWABLE_CPM:
        revenue *= item.viewthrough_rate if item.pays_per_view else view_rate
    candidate.revenue_cpm = revenue * view_rate if item.pays_per_view else revenue
    candidate.uncapped_cpm = _after_min_margin(item, revenue) * paid_view_share * multiplier
    if value < candidate.revenue_cpm * (1 - _TOLERANCE):
        return Reason.VALUE_BELOW_REVENUE.value
    return Reason.BID.value


@step
def _price_in_currency(cpm: float, currency_rate: float) -> float:
    """Return a CPM in the bid's currency, to six decimals.

    A converted price is rounded down, so that it is never worth more than was meant.
    """
    if currency_rate == 1:
        return math.floor(cpm * MICROS + 0.5) / MICROS
    return math.floor(min(cpm / currency_rate, MAX_CPM) * MICROS + 1e-6) / MICROS


@step
def set_price(item: Record, impression: Record, price_cpm: float, candidate: Record) -> None:
    """Set the candidate's price and its worst-case charge.

    `price_cpm` and an offer's floor are in the bid's currency. Every other CPM is in the account's.
    """
    candidate.price_cpm, candidate.bid_cpm = price_cpm, price_cpm * impression.currency_rate
    if item.revenue == RevenueType.COST_PLUS:
        candidate.revenue_cpm = candidate.bid_cpm * item.markup + item.flat_cpm
    # The ledger rounds an exact decimal half up. The nudge keeps a float from landing under it.
    nanos = min(candidate.revenue_cpm * impression.quantity * MICROS, 2 * _MAX_CHARGE_NANOS)
    candidate.hold_nanos = math.floor(nanos * (1 + 1e-15) + 0.5)


@subroutine
def price_bid(item: Record, impression: Record, offer: Record, candidate: Record) -> int:
    """Price the candidate and check the floor. Return Reason.BID, or why there is no bid."""
    reason = apply_revenue_type(item, impression.view_risk_premium, candidate)
    if reason != Reason.BID:
        return reason
    if not candidate.uncapped_cpm > 0:
        return Reason.PRICE_NOT_POSITIVE.value
    capped_cpm = min(candidate.uncapped_cpm, item.max_bid_cpm)
    price_cpm = _price_in_currency(capped_cpm, impression.currency_rate)
    if offer.auction == Auction.FIXED_PRICE:
        price_cpm = min(price_cpm, offer.floor_cpm)
    set_price(item, impression, price_cpm, candidate)
    if price_cpm == 0:
        return Reason.PRICE_NOT_POSITIVE.value
    if price_cpm < offer.floor_cpm:
        return Reason.BELOW_FLOOR.value
    return Reason.OVER_LIMIT.value if candidate.hold_nanos > _MAX_CHARGE_NANOS else Reason.BID.value


NOT_LOOKED_UP = NONE - 1


@step
def price_model_row(context: Context, offer: Record) -> int:
    """Return an offer's row in the price model, or NONE. It is looked up only once."""
    if offer.price_row == NOT_LOOKED_UP:
        impression = context.scratch.impression[0]
        offer.price_row = find_context(
            context.prices, impression, offer.floor_cpm * impression.currency_rate
        )
    return int(offer.price_row)


@step
def _multiplier_that_fits(item: Record, most_nanos: float, candidate: Record) -> float:
    """Return the multiplier that cuts a `cost_plus` bid's hold to `most_nanos`.

    This lowers a rare, very high bid instead of refusing it. The most valuable impressions have
    such bids, and are seldom charged anything like them.
    """
    if item.revenue != RevenueType.COST_PLUS or not 0 < most_nanos < candidate.hold_nanos:
        return float(candidate.multiplier)
    capped_share = candidate.bid_cpm / candidate.uncapped_cpm
    return float(candidate.multiplier * capped_share * most_nanos / candidate.hold_nanos)


@step
def price_adaptively(
    item: Record,
    impression: Record,
    offer: Record,
    max_multiplier: float,
    most_nanos: float,
    candidate: Record,
) -> int:
    """Price a bid that `adaptive` paces, and return Reason.BID or why there is no bid.

    Where the multiplier cannot move the price, this lowers the candidate's `bid_rate` instead.
    `most_nanos` is the largest hold that a `cost_plus` bid should take, or 0 for no limit.
    Both the engine and the forecasts price with this step.
    """
    multiplier, needed = candidate.multiplier, 0.0
    reason = price_bid(item, impression, offer, candidate)
    if reason == Reason.BELOW_FLOOR and offer.auction == Auction.FIXED_PRICE:
        needed = multiplier * offer.floor_cpm / candidate.price_cpm
        candidate.multiplier = max_multiplier
    elif reason == Reason.BID:
        needed = (
            item.min_avg_cpm / candidate.value_cpm
            if item.revenue == RevenueType.DYNAMIC_CPM
            else 0.0
        )
        candidate.multiplier = _multiplier_that_fits(item, most_nanos, candidate)
    if needed > multiplier:
        candidate.bid_rate *= adaptive.pinned_bid_rate(multiplier, needed, max_multiplier)
    if candidate.multiplier == multiplier:
        return reason
    second_reason = price_bid(item, impression, offer, candidate)
    return (
        Reason.BUDGET_HELD.value
        if reason == Reason.BID and second_reason != reason
        else second_reason
    )


@step
def _free_nanos(context: Context, item: Record) -> int:
    """Return the money that is free in the line item's lease, or in its order's if that is less."""
    account = context.accounts[item.account]
    free_nanos: int = account.leased[MONEY] - account.held[MONEY]
    if item.order_account != NONE:
        order = context.accounts[item.order_account]
        free_nanos = min(free_nanos, order.leased[MONEY] - order.held[MONEY])
    return free_nanos


@subroutine
def _admit_for_order(context: Context, item: Record, candidate: Record) -> int:
    """Return Reason.BID, unless the pacing of the line item's insertion order stops the bid."""
    order = context.pacers[item.order_account]
    if not order.is_paced:
        return Reason.BID.value
    # A line item that paces itself has already drawn against its own rate.
    own_rate = 1.0 if context.pacers[item.account].is_paced else candidate.bid_rate
    reason = per_bid.admit(order, own_rate * order.bid_rate, context.scratch.random)
    candidate.bid_rate *= order.bid_rate
    candidate.is_stopped_by_order = reason != Reason.BID
    return reason


@step
def _shaded_cpm(
    context: Context, item: Record, offer: Record, candidate: Record, may_explore: bool
) -> float:
    """Return what a first-price bid is lowered to, or NaN if it is not shaded."""
    pacer = context.pacers[item.account]
    if (
        offer.auction != Auction.FIRST_PRICE
        or not item.shades
        or price_model_row(context, offer) == NONE
        # A bargain bid of `smooth` is at its safe price already.
        or (pacer.bargain_share > 0 and candidate.multiplier < pacer.multiplier)
    ):
        return math.nan
    floor_cpm = offer.floor_cpm * context.scratch.impression[0].currency_rate
    # `max_bid` limits the bid, but not what a win is worth.
    value_cpm = max(candidate.uncapped_cpm, candidate.bid_cpm)
    chances, random = context.prices.win_chances[offer.price_row], context.scratch.random
    return shade(chances, value_cpm, floor_cpm, candidate.bid_cpm, random, may_explore)


@subroutine
def _score(context: Context, item: Record, offer: Record, candidate: Record) -> float:
    """Score a request for a strategy that ranks, by what a win costs in its type of auction."""
    row, prospect = price_model_row(context, offer), Prospect(1.0, candidate.bid_cpm)
    if offer.auction == Auction.FIRST_PRICE:
        shaded_cpm = _shaded_cpm(context, item, offer, candidate, False)
        bid_cpm = candidate.bid_cpm if math.isnan(shaded_cpm) else shaded_cpm
        floor_cpm = offer.floor_cpm * context.scratch.impression[0].currency_rate
        prospect = first_price_prospect(context.prices, row, bid_cpm, floor_cpm)
    elif offer.auction != Auction.FIXED_PRICE:
        prospect = second_price_prospect(context.prices, row, candidate.bid_cpm)
    return dispatch.score(context.pacers[item.account], candidate, prospect)


@step
def price_paced(context: Context, item: Record, candidate: Record) -> int:
    """Fill in the candidate's price. Returns Reason.BID, or why it does not go to the auction."""
    pacer, scratch = context.pacers[item.account], context.scratch
    candidate.is_exploring |= scratch.is_exploring[0] and pacer.is_paced and pacer.is_cold
    candidate.multiplier, candidate.bid_rate = pacer.exploring_multiplier, 1.0
    if not (candidate.is_exploring and pacer.is_paced):
        candidate.multiplier, candidate.bid_rate = (
            per_bid.choose_multiplier(pacer, scratch.random),
            pacer.bid_rate,
        )
    impression, offer = scratch.impression[0], scratch.offers[candidate.offer]
    if per_bid.is_adaptive(pacer):
        half_of_free_nanos = _free_nanos(context, item) / 2
        reason = price_adaptively(
            item, impression, offer, pacer.max_multiplier, half_of_free_nanos, candidate
        )
    else:
        reason = price_bid(item, impression, offer, candidate)
    candidate.unshaded_cpm = math.nan
    if reason == Reason.BID and pacer.is_paced:
        if pacer.is_ranked and not candidate.is_exploring:
            score = _score(context, item, offer, candidate)
            candidate.bid_rate = per_bid.rate_for_score(
                pacer, context.traffic_stats[item.account], score
            )
        reason = per_bid.admit(pacer, candidate.bid_rate, scratch.random)
    if reason == Reason.BID and item.order_account != NONE:
        reason = _admit_for_order(context, item, candidate)
    return reason


@step
def shade_winner(context: Context, item: Record, candidate: Record) -> None:
    """Lower a first-price winner's bid, once the price model knows what it takes to win."""
    impression, offer = context.scratch.impression[0], context.scratch.offers[candidate.offer]
    shaded_cpm = _shaded_cpm(context, item, offer, candidate, not impression.is_exhaustive)
    if math.isnan(shaded_cpm):
        return
    candidate.unshaded_cpm, unshaded_price = candidate.bid_cpm, candidate.price_cpm
    price_cpm = round(shaded_cpm / impression.currency_rate * 1e6) / 1e6
    set_price(
        item, impression, min(max(price_cpm, offer.floor_cpm, 1e-6), unshaded_price), candidate
    )
