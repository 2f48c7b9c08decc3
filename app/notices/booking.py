"""Turns a verified notice into what the ledger should book. All arithmetic on money is exact."""

from collections.abc import Mapping
from decimal import Context, Decimal
from enum import StrEnum, auto
from functools import lru_cache
from typing import Any

from msgspec import Struct

from app.catalog.schema.sections import key_bytes
from app.engine.bidder import Bidder
from app.engine.serving.flights import span_around
from app.engine.tokens.layout import BILLING_OR_PIXEL, Route, TokenPayload
from app.ledger.records import INSERTION_ORDER, LINE_ITEM, Account, Booking, Event, Kind, Span
from app.openrtb.clearing_price import (
    ForgedPriceError,
    PriceKeys,
    decrypt_price,
    read_decimal,
)
from bidder_core.units import DAY_SECONDS, MICROS

REMEMBER_EXTRA_SECONDS = 3600
"""A booked key outlives its token by this much, in case two machines' clocks differ."""

_EXACT = Context(prec=300)
_ONE, _HALF, _MICROS = Decimal(1), Decimal("0.5"), Decimal(MICROS)
_KINDS = {
    Route.PIXEL: Kind.RENDER,
    Route.VIEW: Kind.VIEW,
    Route.CLICK: Kind.CLICK,
    Route.COMPLETE: Kind.COMPLETION,
}
_MICROS_IN_A_CPM = {"micros_per_impression": 1000, "micros_cpm": 10**6}


class Result(StrEnum):
    """What became of a notice, as its answer and the metrics name it."""

    BOOKED = auto()
    DUPLICATE = auto()
    NOTED = auto()
    """Valid, with nothing to book: a loss, or a notice that is not the billing event."""
    TEST = auto()
    """For a test request, or with the price AUDIT."""
    UNATTRIBUTED = auto()
    MALFORMED = auto()
    """A conversion whose name, value or currency cannot be read."""
    FORGED = auto()
    EXPIRED = auto()
    UNAVAILABLE = auto()


class NoticeAnomaly(StrEnum):
    """Something wrong with a notice that was booked all the same."""

    PRICE_UNKNOWN = auto()
    PRICE_ABOVE_BID = auto()
    LATE = auto()


class Notice(Struct, gc=False):
    """A notice that has been read."""

    result: Result | None
    """It is None if booking `booking` will decide it."""
    payload: TokenPayload | None = None
    booking: Booking | None = None
    anomalies: tuple[NoticeAnomaly, ...] = ()
    view: Booking | None = None
    """Where a view bills, `booking` is the impression, and this is the view itself."""

    @property
    def bookings(self) -> list[Booking]:
        """All that is to be booked."""
        return [booking for booking in (self.booking, self.view) if booking]


@lru_cache(maxsize=4096)
def _exact(number: float) -> Decimal:
    """Return the decimal that a float was written as."""
    return Decimal(repr(number))


def _nanos(cpm: Decimal, quantity: Decimal) -> int:
    """Return the cost of a quantity of impressions at a CPM, rounded half up."""
    return int(_EXACT.fma(_EXACT.multiply(cpm, quantity), _MICROS, _HALF))


def _span_of_bid(bidder: Bidder, owner: str, owner_id: int, bid_at: float) -> Span | None:
    """Return the flight or the gap in which a bid was made, if its owner has flights."""
    flights = bidder.catalog.flights
    own = flights.get(Account(owner, owner_id)) if flights else None
    return span_around(own, bid_at) if own else None


def event_of(
    bidder: Bidder,
    key: str,
    kind: Kind,
    bid_id: str,
    payload: TokenPayload,
    now: float,
    **amounts: Any,
) -> Event:
    """Return an event of the bid that the payload describes."""
    order_id, bid_at = payload.insertion_order_id, payload.bid_at
    return Event(
        key,
        kind,
        bid_id,
        payload.line_item_id,
        payload.advertiser_id,
        payload.creative_id,
        payload.user,
        payload.bid_at,
        payload.hold_until,
        now,
        payload.line_item_day,
        payload.advertiser_day,
        **amounts,
        impression_features=payload.impression_features,
        insertion_order_id=order_id,
        insertion_order_day=payload.insertion_order_day,
        line_item_span=_span_of_bid(bidder, LINE_ITEM, payload.line_item_id, bid_at),
        insertion_order_span=_span_of_bid(bidder, INSERTION_ORDER, order_id, bid_at),
        goal_note=payload.goal_note,
    )


def clearing_price(bidder: Bidder, payload: TokenPayload, text: str) -> Decimal | None:
    """Read or decrypt a notice's price. Return None if it has none. Raises ForgedPriceError."""
    if not payload.is_price_encrypted:
        return read_decimal(text)
    for endpoint in bidder.endpoints.values():
        if endpoint.checksum == payload.exchange and (keys := endpoint.exchange.price_encryption):
            pair = key_bytes(keys.encryption_key), key_bytes(keys.integrity_key)
            return decrypt_price(text, PriceKeys(*pair, _MICROS_IN_A_CPM[keys.unit]))
    return None


def _in_account_currency(text: str, payload: TokenPayload) -> float | None:
    """Convert a price in the bid's currency, or return None if the text is not a price."""
    price = read_decimal(text) if text else None
    return None if price is None else float(price) * payload.currency_rate


def _impression_amounts(
    payload: TokenPayload, price: Decimal | None, query: Mapping[str, str]
) -> tuple[dict[str, Any], list[NoticeAnomaly]]:
    """Return the amounts of a billing event, and whatever is wrong with its price."""
    anomalies = []
    bid = _exact(payload.price_cpm)
    observed_cpm = None if price is None or price > bid else float(price) * payload.currency_rate
    if price is None or price > bid:
        anomalies.append(
            NoticeAnomaly.PRICE_UNKNOWN if price is None else NoticeAnomaly.PRICE_ABOVE_BID
        )
        price = bid
    quantity = offered = _exact(payload.quantity)
    if payload.quantity != 1 and (won := read_decimal(query.get("quantity", ""))) is not None:
        quantity = min(won, offered)
    cost_cpm = _EXACT.multiply(price, _exact(payload.currency_rate))
    charge_cpm = _EXACT.fma(cost_cpm, _exact(payload.markup), _exact(payload.flat_cpm))
    amounts = {
        "impression_micros": _nanos(_ONE, quantity),
        "media_cost_nanos": _nanos(cost_cpm, quantity),
        "revenue_nanos": _nanos(charge_cpm, quantity)
        if payload.earns_on == payload.bills_on
        else 0,
        "expected_nanos": payload.expected_nanos,
        "price_cpm": observed_cpm,
        "min_to_win_cpm": _in_account_currency(query.get("min_to_win", ""), payload),
    }
    return amounts, anomalies


def _touch_seconds(bidder: Bidder, payload: TokenPayload, kind: Kind) -> int:
    """Return how long a conversion by the user may be attributed to this event."""
    advertiser = bidder.catalog.advertisers.get(payload.advertiser_id)
    if advertiser is None or not payload.may_attribute:
        return 0
    windows = advertiser.attribution
    days = {Kind.IMPRESSION: windows.post_view_days, Kind.CLICK: windows.post_click_days}
    return round(days.get(kind, 0) * DAY_SECONDS)


def remember_seconds(payload: TokenPayload, now: float) -> int:
    """Return how long the ledger must keep a duplicate of one of the bid's events out."""
    return int(payload.expires - now) + REMEMBER_EXTRA_SECONDS


def _booking(
    bidder: Bidder, kind: Kind, bid_id: str, payload: TokenPayload, now: float, **amounts: Any
) -> Booking:
    """Return the booking of a bid's one event of this kind."""
    if payload.earns_on == Route.VIEW and (view_rate := payload.view_rate):
        shares = {Kind.IMPRESSION: view_rate, Kind.VIEW: 1.0}
        amounts["views"] = shares.get(kind, 0.0) * payload.quantity
    event = event_of(bidder, f"{bid_id}.{kind:d}", kind, bid_id, payload, now, **amounts)
    return Booking(event, remember_seconds(payload, now), _touch_seconds(bidder, payload, kind))


def bill_to_book(
    bidder: Bidder,
    bid_id: str,
    payload: TokenPayload,
    price: Decimal | None,
    query: Mapping[str, str],
    now: float,
) -> Notice:
    """Work out the booking of a verified billing event at this price, if one is known."""
    amounts, anomalies = _impression_amounts(payload, price, query)
    anomalies += [NoticeAnomaly.LATE] if now >= payload.hold_until else []
    impression = _booking(bidder, Kind.IMPRESSION, bid_id, payload, now, **amounts)
    is_view = payload.bills_on == Route.VIEW
    view = _booking(bidder, Kind.VIEW, bid_id, payload, now) if is_view else None
    return Notice(None, payload, impression, tuple(anomalies), view)


def notice_to_book(
    bidder: Bidder,
    route: Route,
    bid_id: str,
    payload: TokenPayload,
    query: Mapping[str, str],
    now: float,
) -> Notice:
    """Work out the booking of a verified billing event or tracker."""
    is_either = payload.bills_on == BILLING_OR_PIXEL
    if route == payload.bills_on or (is_either and route in (Route.BILLING, Route.PIXEL)):
        try:
            price = clearing_price(bidder, payload, query.get("price", "").strip())
        except ForgedPriceError:
            return Notice(Result.FORGED)
        return bill_to_book(bidder, bid_id, payload, price, query, now)
    revenue_nanos = 0
    if route == payload.earns_on:
        times = _exact(payload.quantity) if route is Route.VIEW else _ONE
        revenue_nanos = _nanos(Decimal(payload.event_nanos) / MICROS, times)
    booking = _booking(bidder, _KINDS[route], bid_id, payload, now, revenue_nanos=revenue_nanos)
    return Notice(None, payload, booking)
