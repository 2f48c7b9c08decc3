"""The internal auction among the priced candidates."""

import math

from bidder_core.budget.billing_codes import billing_code, with_code
from bidder_core.budget.holds import Amount, check_room, take_hold
from bidder_core.decision.bid_outcomes import is_chosen, track_bid
from bidder_core.decision.candidates import fill_line_item_features
from bidder_core.decision.context import MAX_WINNERS, Context
from bidder_core.decision.creative_selection import check_cap, check_order_cap, is_billed_on_view
from bidder_core.decision.pod_rivals import are_kept_apart
from bidder_core.decision.predictions import write_impression_features
from bidder_core.decision.pricing import shade_winner
from bidder_core.decision.records import Auction, RevenueType
from bidder_core.frequency import add_pending_impression
from bidder_core.hashing import draw
from bidder_core.jit.decorators import NONE, Record, step, subroutine
from bidder_core.models.evaluation import leaf_of
from bidder_core.models.tables import ModelSlot
from bidder_core.pacing import goal_note
from bidder_core.pacing.per_bid import note_bid
from bidder_core.pacing.strategy import Strategy
from bidder_core.reasons import Reason
from bidder_core.units import MICROS, NANOS

_NONVALUATION = ModelSlot.NONVALUATION.value
_MOST_NANOS = 1e15
PRICED = -1
"""Stands in for the reason of a candidate that is still in the auction."""


@step
def _charge(context: Context, candidate: Record) -> Amount:
    """Return the worst-case charge, or the predicted one if clicks or views earn the revenue."""
    micros = math.floor(context.scratch.impression[0].quantity * MICROS + 0.5)
    return Amount(candidate.hold_nanos, micros)


@step
def _amount_to_hold(context: Context, item: Record, candidate: Record, caution: float) -> Amount:
    """Return what a bid takes from its budgets.

    Where clicks or views earn the revenue, that is `caution` times the predicted revenue, and at
    least the media cost, which the budget then limits too.
    """
    charge = _charge(context, candidate)
    if item.revenue != RevenueType.CPC and item.revenue != RevenueType.VIEWABLE_CPM:
        return charge
    event_nanos = item.revenue_value * (NANOS if item.revenue == RevenueType.CPC else MICROS)
    most_nanos = min(event_nanos * charge.micros / MICROS, _MOST_NANOS)
    impression, ad = context.scratch.impression[0], context.catalog.ads[candidate.ad]
    if item.revenue == RevenueType.VIEWABLE_CPM and is_billed_on_view(impression, ad):
        return Amount(round(most_nanos), charge.micros)  # Its bill is its view, at the full charge.
    revenue_nanos = min(caution * charge.nanos, most_nanos)
    cost_nanos = min(candidate.bid_cpm * charge.micros, _MOST_NANOS)
    return Amount(max(charge.nanos, round(revenue_nanos), round(cost_nanos)), charge.micros)


@subroutine
def check_budgets(context: Context, item: Record, candidate: Record) -> int:
    """Return Reason.BID if the line item, its advertiser and any order can all hold the bid."""
    amount = _amount_to_hold(context, item, candidate, context.accounts[item.account].event_caution)
    for row in (item.account, item.advertiser_account):
        reason = check_room(context.accounts[row], amount, context.scratch.wants_refill)
        if reason != Reason.BID:
            return reason
    if item.order_account == NONE:
        return Reason.BID.value
    reason = check_room(context.accounts[item.order_account], amount, context.scratch.wants_refill)
    candidate.is_stopped_by_order = reason != Reason.BID
    return reason


@step
def _highest(context: Context, count: int) -> int:
    """Return the highest priced candidate, drawing among ties, or NONE."""
    candidates = context.scratch.candidates
    best, ties = NONE, 0
    for at in range(count):
        if candidates[at].reason != PRICED:
            continue
        if best == NONE or candidates[at].price_cpm > candidates[best].price_cpm:
            best, ties = at, 1
        elif candidates[at].price_cpm == candidates[best].price_cpm:
            ties += 1
            if draw(context.scratch.random) * ties < 1:
                best = at
    return best


@step
def _recheck(context: Context, item: Record, candidate: Record) -> int:
    """Check the budgets and caps again, since an earlier winner may have used up a shared one."""
    reason = check_budgets(context, item, candidate)
    for cap in (item.advertiser_cap, context.catalog.ads[candidate.ad].cap):
        if reason == Reason.BID:
            reason = check_cap(context, cap)
    return check_order_cap(context, item, candidate) if reason == Reason.BID else reason


@subroutine
def _count_pending(context: Context, cap: int) -> int:
    """Count a bid in flight under a frequency cap. Return the key that removes it, or 0."""
    impression = context.scratch.impression[0]
    if cap == NONE or impression.user == 0 or impression.is_test:
        return 0
    return add_pending_impression(context.frequency, context.catalog.caps[cap], impression.user)


@step
def _track_outcome(context: Context, item: Record, candidate: Record, serial: int) -> None:
    """Track a sample of the bids for the price model. Fixed prices teach it nothing."""
    impression, offer = context.scratch.impression[0], context.scratch.offers[candidate.offer]
    if (
        is_chosen(context.tracked_bids, draw(context.scratch.random))
        and offer.auction != Auction.FIXED_PRICE
    ):
        tracked_bid = track_bid(context.tracked_bids, impression, serial, impression.hold_until)
        tracked_bid.floor_cpm, tracked_bid.bid_cpm = (
            offer.floor_cpm * impression.currency_rate,
            candidate.bid_cpm,
        )
        tracked_bid.is_first_price = offer.auction == Auction.FIRST_PRICE
        is_shaded, pacer = not math.isnan(candidate.unshaded_cpm), context.pacers[item.account]
        tracked_bid.unshaded_cpm = candidate.unshaded_cpm if is_shaded else candidate.bid_cpm
        # `adaptive` reads its plant gain from the ratios, which holds only in second price.
        is_wanted = pacer.strategy == Strategy.SMOOTH or not tracked_bid.is_first_price
        is_ordinary = candidate.multiplier == pacer.multiplier
        tracked_bid.account = item.account if is_ordinary and is_wanted else NONE


@step
def _describe_exposure(context: Context, item: Record, candidate: Record, winner: Record) -> None:
    """Fill in what the bid's hold and its token need, for the bid to be counted until its bill."""
    impression = context.scratch.impression[0]
    winner.most_nanos = _amount_to_hold(context, item, candidate, 1.0).nanos
    winner.billing_code = billing_code(impression, context.catalog.ads[candidate.ad])
    winner.bid_at = with_code(impression.now, winner.billing_code)
    winner.exchange, winner.bid_second = impression.exchange, int(impression.now)
    winner.until = impression.hold_until


@step
def _charge_order(context: Context, item: Record, candidate: Record, winner: Record) -> None:
    """Take a winner's hold from its insertion order too, and count it for pacing and the cap."""
    winner.order_account, winner.order_mark = item.order_account, 0
    if item.order_account != NONE and not context.scratch.impression[0].is_test:
        take_hold(context.accounts[item.order_account], Amount(winner.nanos, winner.micros))
        note_bid(context.pacers[item.order_account], _charge(context, candidate))
        winner.order_mark = _count_pending(context, item.order_cap)


@step
def _award(context: Context, item: Record, candidate: Record, winner: Record) -> None:
    """Shade the winning bid, hold its charge, count it under its caps, and fill in `winner`."""
    shade_winner(context, item, candidate)
    context.tracked_bids.tally[0].bids += 1
    winner.serial = context.tracked_bids.tally[0].bids
    winner.line_item, winner.ad, winner.offer = candidate.line_item, candidate.ad, candidate.offer
    winner.price_cpm, winner.revenue_cpm = candidate.price_cpm, candidate.revenue_cpm
    winner.charge_nanos, winner.goal_note = candidate.hold_nanos, 0
    if item.averages_goal:
        value_nanos = candidate.value_cpm * context.scratch.impression[0].quantity * MICROS
        winner.goal_note = goal_note.pack(value_nanos, context.pacers[item.account].multiplier)
    winner.account, winner.advertiser_account = item.account, item.advertiser_account
    amount = Amount(0, 0)
    if not context.scratch.impression[0].is_test:
        caution = context.accounts[item.account].event_caution
        amount = _amount_to_hold(context, item, candidate, caution)
        note_bid(context.pacers[item.account], _charge(context, candidate))
        _track_outcome(context, item, candidate, winner.serial)
    winner.nanos, winner.micros = amount
    _describe_exposure(context, item, candidate, winner)
    take_hold(context.accounts[item.account], amount)
    take_hold(context.accounts[item.advertiser_account], amount)
    _charge_order(context, item, candidate, winner)
    winner.advertiser_mark = _count_pending(context, item.advertiser_cap)
    winner.line_item_mark = _count_pending(context, item.cap)
    winner.creative_mark = _count_pending(context, context.catalog.ads[candidate.ad].cap)
    write_impression_features(context, item, context.catalog.ads[candidate.ad], winner)
    if item.models[_NONVALUATION] != NONE:
        fill_line_item_features(context, item, candidate.ad, candidate)
        models, values = context.catalog.models, context.scratch.values
        candidate.leaves[_NONVALUATION] = leaf_of(models, item.models[_NONVALUATION], values)


@step
def _close_pod_to_rivals(context: Context, count: int, winner: Record, seconds_left: float) -> None:
    """Rule out the winner's own advertiser, the ads too like it, and those that no longer fit."""
    catalog, impression = context.catalog, context.scratch.impression[0]
    buyer, ad = catalog.line_items[winner.line_item].buyer, catalog.ads[winner.ad]
    for at in range(count):
        rival = context.scratch.candidates[at]
        if rival.reason == PRICED and (
            catalog.line_items[rival.line_item].buyer == buyer
            or catalog.ads[rival.ad].seconds > seconds_left
            or are_kept_apart(catalog.labels, impression, ad, catalog.ads[rival.ad])
        ):
            rival.reason = Reason.POD_CONFLICT.value


@step
def _close_market(context: Context, count: int, is_open_auction: bool) -> None:
    """Mark as outbid the other bids in the winner's market: the deals or the open auction."""
    scratch = context.scratch
    for at in range(count):
        rival = scratch.candidates[at]
        if rival.reason == PRICED and (scratch.offers[rival.offer].deal == NONE) == is_open_auction:
            rival.reason = Reason.OUTBID.value


@subroutine
def run_auction(context: Context, count: int) -> int:
    """Fill `winners`, each holding its charge, and return their number.

    The highest bid wins, ties at random. A seller may rank deals first, so the best bid on a
    deal and the best open bid both go out. A dynamic pod is filled from the top instead.
    """
    scratch, impression = context.scratch, context.scratch.impression[0]
    most = min(impression.pod_ads, MAX_WINNERS) if impression.pod_ads else 2
    seconds_left = impression.pod_seconds
    winners = 0
    while winners < most:
        best = _highest(context, count)
        if best == NONE:
            break
        candidate = scratch.candidates[best]
        item = context.catalog.line_items[candidate.line_item]
        candidate.reason = _recheck(context, item, candidate) if winners else Reason.BID.value
        if candidate.reason != Reason.BID:
            continue
        scratch.winners[winners].candidate = best
        _award(context, item, candidate, scratch.winners[winners])
        winners += 1
        if impression.pod_ads:
            seconds_left -= context.catalog.ads[candidate.ad].seconds
        else:
            _close_market(context, count, scratch.offers[candidate.offer].deal == NONE)
        if impression.is_in_pod:
            _close_pod_to_rivals(context, count, candidate, seconds_left)
    for at in range(count):
        if scratch.candidates[at].reason == PRICED:
            scratch.candidates[at].reason = Reason.POD_CONFLICT.value
    return winners
