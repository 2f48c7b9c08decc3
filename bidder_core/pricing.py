"""Prices a valued candidate under its line item's pacing, and shades a winner's price."""

import math

from bidder_core.budgets import MONEY
from bidder_core.context import Context
from bidder_core.jit import NONE, Record, step
from bidder_core.market.prices import find_context
from bidder_core.market.shading import shade
from bidder_core.pacing import adaptive, gate, ranking
from bidder_core.pacing.records import Strategy
from bidder_core.reasons import Reason
from bidder_core.records import Auction
from bidder_core.revenue import Revenue, price_bid, set_price

NOT_LOOKED_UP = NONE - 1


@step
def market_of(context: Context, offer: Record) -> int:
    """The price model's context for an offer, or NONE. It is looked up once for each impression."""
    if offer.market == NOT_LOOKED_UP:
        impression = context.scratch.impression[0]
        offer.market = find_context(
            context.prices, impression, offer.floor_cpm * impression.currency_rate
        )
    return int(offer.market)


@step
def _multiplier_that_fits(context: Context, item: Record, candidate: Record) -> float:
    """A rare, very high bid is cut to half of the free slice, instead of being refused.

    The most valuable impressions have such bids, and are seldom charged anything like them.
    """
    account = context.accounts[item.account]
    most_nanos = (account.leased[MONEY] - account.held[MONEY]) / 2
    if item.revenue != Revenue.COST_PLUS or not 0 < most_nanos < candidate.hold_nanos:
        return float(candidate.multiplier)
    capped_share = candidate.bid_cpm / candidate.uncapped_cpm
    return float(candidate.multiplier * capped_share * most_nanos / candidate.hold_nanos)


@step
def _price_adaptively(context: Context, item: Record, pacer: Record, candidate: Record) -> int:
    impression, offer = context.scratch.impression[0], context.scratch.offers[candidate.offer]
    multiplier, needed = candidate.multiplier, 0.0
    reason = price_bid(item, impression, offer, candidate)
    if reason == Reason.BELOW_FLOOR and offer.auction == Auction.FIXED_PRICE:
        needed = multiplier * offer.floor_cpm / candidate.price_cpm
        candidate.multiplier = pacer.max_multiplier
    elif reason == Reason.BID:
        needed = (
            item.min_avg_cpm / candidate.value_cpm if item.revenue == Revenue.DYNAMIC_CPM else 0.0
        )
        candidate.multiplier = _multiplier_that_fits(context, item, candidate)
    if needed > multiplier:
        candidate.bid_rate = adaptive.pinned_bid_rate(multiplier, needed, pacer.max_multiplier)
    if candidate.multiplier == multiplier:
        return reason
    second_reason = price_bid(item, impression, offer, candidate)
    return (
        Reason.BUDGET_HELD.value
        if reason == Reason.BID and second_reason != reason
        else second_reason
    )


@step
def _score(context: Context, pacer: Record, candidate: Record) -> float:
    if pacer.strategy == Strategy.SMOOTH:
        return float(candidate.value_cpm)
    market = market_of(context, context.scratch.offers[candidate.offer])
    return ranking.score(
        context.prices, market, pacer.strategy, candidate.uncapped_cpm, candidate.bid_cpm
    )


@step
def price_paced(context: Context, item: Record, candidate: Record) -> int:
    """Fill in the candidate's price. Returns Reason.BID, or why it does not go to the auction."""
    pacer, scratch = context.pacers[item.account], context.scratch
    candidate.is_exploring |= scratch.is_exploring[0] and pacer.is_paced and pacer.is_cold
    candidate.multiplier, candidate.bid_rate = gate.full_multiplier(pacer), 1.0
    if not (candidate.is_exploring and pacer.is_paced):
        candidate.multiplier, candidate.bid_rate = (
            gate.choose_multiplier(pacer, scratch.random),
            pacer.bid_rate,
        )
    if pacer.is_paced and pacer.strategy == Strategy.ADAPTIVE:
        reason = _price_adaptively(context, item, pacer, candidate)
    else:
        reason = price_bid(item, scratch.impression[0], scratch.offers[candidate.offer], candidate)
    candidate.unshaded_cpm = math.nan
    if reason != Reason.BID or not pacer.is_paced:
        return reason
    if pacer.is_ranked and not candidate.is_exploring:
        candidate.bid_rate = gate.rate_for_score(
            pacer, context.traffic_stats[item.account], _score(context, pacer, candidate)
        )
    return gate.admit(pacer, candidate.bid_rate, scratch.random)


@step
def shade_winner(context: Context, item: Record, candidate: Record) -> None:
    """Only a first-price bid is shaded, and only once the price model knows its market."""
    impression, offer = context.scratch.impression[0], context.scratch.offers[candidate.offer]
    if offer.auction != Auction.FIRST_PRICE or not item.shades or market_of(context, offer) == NONE:
        return
    candidate.unshaded_cpm, unshaded_price = candidate.bid_cpm, candidate.price_cpm
    floor_cpm = offer.floor_cpm * impression.currency_rate
    # `max_bid` limits the bid, but not what a win is worth.
    value_cpm = max(candidate.uncapped_cpm, candidate.bid_cpm)
    chances = context.prices.win_chances[offer.market]
    shaded_cpm = shade(chances, value_cpm, floor_cpm, candidate.bid_cpm, context.scratch.random)
    price_cpm = round(shaded_cpm / impression.currency_rate * 1e6) / 1e6
    set_price(
        item, impression, min(max(price_cpm, offer.floor_cpm, 1e-6), unshaded_price), candidate
    )
