"""Turns a value into a bid, by the line item's revenue type."""

import math
from enum import IntEnum, auto

from bidder_core.budgets import MICROS
from bidder_core.jit import Record, step
from bidder_core.reasons import Reason
from bidder_core.records import Auction
from bidder_core.valuation import CLICK_IMP, Goal

MAX_CPM = 10**7
"""No bid or charge is higher, whatever a model says. It keeps nano-units far inside an int64."""

_MAX_CHARGE_NANOS = 1e14
_TOLERANCE = 1e-9


class Revenue(IntEnum):
    CPM = 0
    COST_PLUS = auto()
    DYNAMIC_CPM = auto()
    CPC = auto()
    VIEWABLE_CPM = auto()


_VIEWABLE_GOALS = (Goal.VIEWABLE_CPM, Goal.CUSTOM)
ALLOWED_GOALS = {
    (Revenue.CPM, "impression"): tuple(Goal),
    (Revenue.COST_PLUS, "impression"): tuple(Goal),
    (Revenue.COST_PLUS, "view"): (Goal.CUSTOM, Goal.NONE),
    (Revenue.DYNAMIC_CPM, "impression"): tuple(Goal),
    (Revenue.CPC, "impression"): (Goal.CPC, Goal.CUSTOM),
    (Revenue.VIEWABLE_CPM, "impression"): _VIEWABLE_GOALS,
    (Revenue.VIEWABLE_CPM, "view"): _VIEWABLE_GOALS,
}
"""The seven revenue rows, by type and `pay_per`."""


@step
def _plus(item: Record, cpm: float) -> float:
    return float((cpm - item.flat_cpm) / item.markup)


@step
def _net(item: Record, cpm: float) -> float:
    if not item.has_min_margin:
        return cpm
    return _plus(item, cpm * (1 - item.min_margin) - item.min_margin_cpm)


@step
def apply_revenue_type(item: Record, view_risk_premium: float, candidate: Record) -> int:
    """Set `uncapped_cpm`, and `revenue_cpm`, the revenue that an impression is expected to earn."""
    value, multiplier, view_rate = candidate.value_cpm, candidate.multiplier, candidate.view_rate
    conversion = view_rate * (1 - view_risk_premium) if item.pays_per_view else 1.0
    if item.revenue == Revenue.COST_PLUS:
        if item.pays_per_view and view_rate == 0:
            return Reason.NO_VALUE.value
        per_payment = value / view_rate if item.pays_per_view else value
        candidate.revenue_cpm = math.nan  # It follows from the price.
        candidate.uncapped_cpm = _plus(item, per_payment) * conversion * multiplier
        return Reason.BID.value
    if item.revenue == Revenue.DYNAMIC_CPM:
        revenue = min(max(value * multiplier, item.min_avg_cpm), item.max_avg_cpm, MAX_CPM)
        candidate.revenue_cpm = revenue
        candidate.uncapped_cpm = _net(item, revenue)
        return Reason.BID.value

    revenue = item.revenue_value
    if item.revenue == Revenue.CPC:
        revenue *= 1000 * candidate.outputs[CLICK_IMP]
    elif item.revenue == Revenue.VIEWABLE_CPM:
        revenue *= item.viewthrough_rate if item.pays_per_view else view_rate
    candidate.revenue_cpm = revenue * view_rate if item.pays_per_view else revenue
    candidate.uncapped_cpm = _net(item, revenue) * conversion * multiplier
    if value < candidate.revenue_cpm * (1 - _TOLERANCE):
        return Reason.VALUE_BELOW_REVENUE.value
    return Reason.BID.value


@step
def _price_in_currency(cpm: float, currency_rate: float) -> float:
    """Six decimals. A converted price is rounded down, so that it is never worth more."""
    if currency_rate == 1:
        return math.floor(cpm * MICROS + 0.5) / MICROS
    return math.floor(min(cpm / currency_rate, MAX_CPM) * MICROS + 1e-6) / MICROS


@step
def set_price(item: Record, impression: Record, price_cpm: float, candidate: Record) -> None:
    """`price_cpm` is in the bid's currency. The worst-case charge follows from it."""
    candidate.price_cpm, candidate.bid_cpm = price_cpm, price_cpm * impression.currency_rate
    if item.revenue == Revenue.COST_PLUS:
        candidate.revenue_cpm = candidate.bid_cpm * item.markup + item.flat_cpm
    # The ledger rounds an exact decimal half up. The nudge keeps a float from landing under it.
    nanos = min(candidate.revenue_cpm * impression.quantity * MICROS, 2 * _MAX_CHARGE_NANOS)
    candidate.hold_nanos = math.floor(nanos * (1 + 1e-15) + 0.5)


@step
def price_bid(item: Record, impression: Record, offer: Record, candidate: Record) -> int:
    """Fill in the candidate's bid and worst-case charge. Returns Reason.BID, or why not."""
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
