"""Turns a notice into what the ledger should book. All arithmetic on money is exact."""

from collections.abc import Mapping
from decimal import Context, Decimal
from enum import StrEnum, auto
from functools import lru_cache
from typing import Any

from msgspec import Struct

from app.catalog.exchanges import key_bytes
from app.engine.bidder import Bidder
from app.engine.state import LiveState
from app.engine.tokens import Route, Terms
from app.ledger.records import Booking, Event, Kind
from app.openrtb.prices import AUDIT, ForgedPriceError, PriceKeys, decrypt_price, read_decimal
from bidder_core.budgets import MICROS
from bidder_core.market.studies import Outcome
from bidder_core.units import DAY_SECONDS

REMEMBER_EXTRA_SECONDS = 3600
"""A booked key outlives its token by this much, in case two machines' clocks differ."""

_EXACT = Context(prec=300)
_ONE, _HALF, _MICROS = Decimal(1), Decimal("0.5"), Decimal(MICROS)
_KINDS = {
    Route.IMPRESSION: Kind.RENDER,
    Route.VIEW: Kind.VIEW,
    Route.CLICK: Kind.CLICK,
    Route.COMPLETE: Kind.COMPLETION,
}
_MICROS_IN_A_CPM = {"micros_per_impression": 1000, "micros_cpm": 10**6}
_WON = "0"
_NOT_ON_PRICE = frozenset(map(str, (*range(1, 100), 104, *range(200, 500))))
"""Loss codes for a bid that was late, invalid or filtered."""


class Result(StrEnum):
    BOOKED = auto()
    DUPLICATE = auto()
    NOTED = auto()
    """Valid, with nothing to book: a loss, or a notice that is not the billing event."""
    TEST = auto()
    """For a test request, or with the price AUDIT."""
    UNATTRIBUTED = auto()
    FORGED = auto()
    EXPIRED = auto()
    UNAVAILABLE = auto()


class Oddity(StrEnum):
    """Something wrong with a notice that was booked all the same."""

    PRICE_UNKNOWN = auto()
    PRICE_ABOVE_BID = auto()
    LATE = auto()


class Notice(Struct, gc=False):
    result: Result
    """BOOKED means that `booking` is still to be booked."""
    terms: Terms | None = None
    booking: Booking | None = None
    oddities: tuple[Oddity, ...] = ()
    outcome: tuple[Event, str] | None = None
    """A win or a loss, for the logs alone."""


@lru_cache(maxsize=4096)
def _exact(number: float) -> Decimal:
    return Decimal(repr(number))


def _nanos(cpm: Decimal, quantity: Decimal) -> int:
    """Rounded half up."""
    return int(_EXACT.fma(_EXACT.multiply(cpm, quantity), _MICROS, _HALF))


def event_of(key: str, kind: Kind, bid_id: str, terms: Terms, now: float, **amounts: Any) -> Event:
    return Event(
        key,
        kind,
        bid_id,
        terms.line_item_id,
        terms.advertiser_id,
        terms.creative_id,
        terms.user,
        terms.bid_at,
        terms.hold_until,
        now,
        terms.line_item_day,
        terms.advertiser_day,
        **amounts,
        profile=terms.profile,
    )


def _clearing_price(bidder: Bidder, terms: Terms, text: str) -> Decimal | None:
    if not terms.is_price_encrypted:
        return read_decimal(text)
    for outlet in bidder.outlets.values():
        if outlet.checksum == terms.exchange and (keys := outlet.exchange.price_encryption):
            pair = key_bytes(keys.encryption_key), key_bytes(keys.integrity_key)
            return decrypt_price(text, PriceKeys(*pair, _MICROS_IN_A_CPM[keys.unit]))
    return None


def _in_account_currency(text: str, terms: Terms) -> float | None:
    price = read_decimal(text) if text else None
    return None if price is None else float(price) * terms.currency_rate


def _note_outcome(
    state: LiveState, route: Route, bid_id: str, terms: Terms, query: Mapping[str, str], now: float
) -> tuple[Event, str]:
    """A win or a loss books nothing, but teaches the price model; and a loss frees its hold."""
    code = query.get("reason", "").strip()
    min_to_win_cpm, price_cpm = _in_account_currency(query.get("min_to_win", ""), terms), None
    is_won = route is not Route.LOSS or code == _WON
    if is_won and not terms.is_price_encrypted:
        price_cpm = _in_account_currency(query.get("price", ""), terms)
    outcome = Outcome.WON if is_won else Outcome.VOID if code in _NOT_ON_PRICE else Outcome.LOST
    state.tell(bid_id, outcome, price_cpm, min_to_win_cpm)
    if not is_won and (hold := state.take_hold(bid_id, terms.hold_until)):
        state.release([hold])
    prices = {"price_cpm": price_cpm, "min_to_win_cpm": min_to_win_cpm}
    return event_of("", Kind.IMPRESSION, bid_id, terms, now, **prices), "win" if is_won else "loss"


def _impression_amounts(
    terms: Terms, price: Decimal | None, query: Mapping[str, str]
) -> tuple[dict[str, Any], list[Oddity]]:
    oddities = []
    bid = _exact(terms.price_cpm)
    told_cpm = None if price is None or price > bid else float(price) * terms.currency_rate
    if price is None or price > bid:
        oddities.append(Oddity.PRICE_UNKNOWN if price is None else Oddity.PRICE_ABOVE_BID)
        price = bid
    quantity = offered = _exact(terms.quantity)
    if terms.quantity != 1 and (won := read_decimal(query.get("quantity", ""))) is not None:
        quantity = min(won, offered)
    cost_cpm = _EXACT.multiply(price, _exact(terms.currency_rate))
    charge_cpm = _EXACT.fma(cost_cpm, _exact(terms.markup), _exact(terms.flat_cpm))
    amounts = {
        "impression_micros": _nanos(_ONE, quantity),
        "media_cost_nanos": _nanos(cost_cpm, quantity),
        "revenue_nanos": _nanos(charge_cpm, quantity) if terms.earns_on == terms.bills_on else 0,
        "expected_nanos": terms.expected_nanos,
        "price_cpm": told_cpm,
        "min_to_win_cpm": _in_account_currency(query.get("min_to_win", ""), terms),
    }
    return amounts, oddities


def _touch_seconds(bidder: Bidder, terms: Terms, kind: Kind) -> int:
    advertiser = bidder.plan.advertisers.get(terms.advertiser_id) if terms.user else None
    if advertiser is None:
        return 0
    windows = advertiser.attribution
    days = {Kind.IMPRESSION: windows.post_view_days, Kind.CLICK: windows.post_click_days}
    return round(days.get(kind, 0) * DAY_SECONDS)


def read_notice(bidder: Bidder, route: Route, token: str, query: Mapping[str, str]) -> Notice:
    """Verify a notice. A loss gives its hold back at once; the rest is up to the caller."""
    opened = bidder.tokens.read(route, token)
    if opened is None:
        return Notice(Result.FORGED)
    (bid_id, terms), now = opened, bidder.clock()
    if now > terms.expires:
        return Notice(Result.EXPIRED, terms)
    price_text = query.get("price", "").strip()
    if terms.is_test or price_text.upper() == AUDIT:
        return Notice(Result.TEST, terms)

    amounts: dict[str, Any] = {}
    oddities: list[Oddity] = []
    if route == terms.bills_on:
        kind = Kind.IMPRESSION
        try:
            price = _clearing_price(bidder, terms, price_text)
        except ForgedPriceError:
            return Notice(Result.FORGED)
        amounts, oddities = _impression_amounts(terms, price, query)
        oddities += [Oddity.LATE] if now >= terms.hold_until else []
    elif route in _KINDS:
        kind = _KINDS[route]
        if route == terms.earns_on:
            times = _exact(terms.quantity) if route is Route.VIEW else _ONE
            amounts["revenue_nanos"] = _nanos(Decimal(terms.event_nanos) / MICROS, times)
    else:
        outcome = _note_outcome(bidder.state, route, bid_id, terms, query, now)
        return Notice(Result.NOTED, terms, outcome=outcome)

    event = event_of(f"{bid_id}.{kind:d}", kind, bid_id, terms, now, **amounts)
    remember_seconds = int(terms.expires - now) + REMEMBER_EXTRA_SECONDS
    booking = Booking(event, remember_seconds, _touch_seconds(bidder, terms, kind))
    return Notice(Result.BOOKED, terms, booking, tuple(oddities))
