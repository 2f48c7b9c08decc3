"""Currencies, and which floor and which kind of auction apply to a bid.

This is where a floor is found and converted. `bidder_core/decision/pricing.py` holds bids to it.
"""

import math

import numpy as np

from app.engine.lookups import Section
from app.engine.text.buffer import cut_back, text_end
from app.engine.text.spans import Span, places
from app.engine.text.spelling import stripped, uppered
from app.engine.text.tables import look_up_one
from app.engine.workspace import Workspace, endpoint_of
from app.openrtb.request import NO_FLOOR
from bidder_core.decision.records import Auction
from bidder_core.jit.decorators import NONE, Record, step, subroutine


@subroutine
def _find_currency(work: Workspace, given: Span, if_blank: int) -> int:
    """Return the row of a currency, or NONE if the catalog has no rate for it."""
    end = text_end(work.text)
    code = uppered(work.text, stripped(work.text, given))
    row = look_up_one(work.lookups.table, Section.CURRENCY.value, work.text.data, code)
    cut_back(work.text, end)
    return row if code else if_blank


@step
def bid_currency(work: Workspace, allowed: Span) -> int:
    """Return the account's currency if the request allows it, else the first that has a rate."""
    settings, chosen, names_any = work.lookups.settings[0], NONE, False
    for at in places(allowed):
        names_any |= work.request.items[at] != 0
        currency = _find_currency(work, work.request.items[at], NONE)
        if chosen == NONE or currency == settings.account_currency:
            chosen = currency
    return chosen if names_any else int(settings.default_currency)


@step
def auction_type(work: Workspace, deal_row: int) -> int:
    """Return the Auction that the deal or the request names, or else the exchange's usual one."""
    is_deal = deal_row != NONE
    given = (work.request.deals[deal_row].at if is_deal else 0) or work.request.header[0].at
    is_open_kind = given in (Auction.FIRST_PRICE.value, Auction.SECOND_PRICE.value)
    is_known = is_open_kind or (is_deal and given == Auction.FIXED_PRICE)
    return int(given if is_known else endpoint_of(work).auction)


@subroutine
def floor_by_duration(work: Workspace, durfloors: Span, cpm_a_second: float, seconds: int) -> float:
    """Return the highest of `durfloors` and `mincpmpersec` for an ad this long, or NO_FLOOR."""
    floor = cpm_a_second * seconds if cpm_a_second > 0 else NO_FLOOR
    for row in places(durfloors):
        rule = work.request.duration_floors[row]
        if rule.mindur <= seconds <= (rule.maxdur or seconds):
            floor = max(floor, rule.bidfloor)
    return floor


@step
def _converted_floor(work: Workspace, floor: float, floor_currency: Span) -> float:
    """Convert a floor to the bids' currency, rounded up to six decimals. It is NaN with no rate."""
    if floor <= 0:
        return 0.0
    currencies = work.lookups.currencies
    currency = _find_currency(work, floor_currency, work.lookups.settings[0].default_currency)
    if currency == NONE:
        return math.nan
    rate = currencies[currency].rate / currencies[work.context[0].currency].rate
    return float(np.ceil(floor * rate * 1e6 * (1 - 1e-14)) / 1e6)


@step
def floor_cpm(
    work: Workspace, imp: Record, stream_floor: float, deal_row: int, seconds: int
) -> float:
    """Return the floor in the bids' currency.

    It is the deal's, or else the video or audio object's (`stream_floor`), or else the
    impression's. It is NaN if the floor's currency has no rate.
    """
    floor, currency = stream_floor if stream_floor >= 0 else imp.bidfloor, imp.bidfloorcur
    if deal_row != NONE:
        deal = work.request.deals[deal_row]
        deal_floor = deal.bidfloor
        if seconds:
            by_duration = floor_by_duration(work, deal.durfloors, deal.mincpmpersec, seconds)
            deal_floor = max(deal_floor, by_duration)
        if deal_floor >= 0:
            floor, currency = deal_floor, deal.bidfloorcur
    return _converted_floor(work, floor, currency)
