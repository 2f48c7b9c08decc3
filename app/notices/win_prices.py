"""Keeps the price of a win that a view will bill, for a view whose own URL has no price.

An exchange may not replace the price macro in the ad, and cannot where the URL is encoded. So the
price of its win notice or its billing notice is put in the ledger, where any worker finds it.
"""

import hashlib
from collections.abc import Mapping
from decimal import Decimal

from msgspec.structs import replace

from app.engine.bidder import Bidder
from app.engine.tokens.layout import Route, TokenPayload
from app.ledger.records import Booking, Event, Kind
from app.notices.booking import clearing_price, event_of, remember_seconds
from app.openrtb.clearing_price import ForgedPriceError


def price_key(bid_id: str) -> int:
    """Return the `user` under which the ledger keeps a bid's price. No real user's is negative."""
    return -1 - int.from_bytes(hashlib.blake2s(bid_id.encode(), digest_size=8).digest()) // 4


def price_to_keep(
    bidder: Bidder,
    route: Route,
    bid_id: str,
    payload: TokenPayload,
    query: Mapping[str, str],
    now: float,
) -> Booking | None:
    """Return the booking that keeps a verified notice's price, if its bid is billed on a view."""
    if payload.bills_on != Route.VIEW or route is Route.LOSS:
        return None
    try:
        price = clearing_price(bidder, payload, query.get("price", "").strip())
    except ForgedPriceError:
        return None
    if price is None or price > Decimal(repr(payload.price_cpm)):
        return None
    key, cpm = f"{bid_id}.{route.label}", float(price) * payload.currency_rate
    event = event_of(bidder, key, Kind.WIN, bid_id, payload, now, price_cpm=cpm)
    seconds = remember_seconds(payload, now)
    return Booking(replace(event, user=price_key(bid_id)), seconds, seconds)


def kept_price(kept: list[Event], bid_id: str, payload: TokenPayload) -> Decimal | None:
    """Return a bid's price in its own currency, from the events under its `price_key`."""
    for event in kept:
        if event.bid_id == bid_id and event.price_cpm is not None:
            return Decimal(f"{event.price_cpm / payload.currency_rate:.14g}")
    return None
