"""Attributes a conversion to the user's last click, or else to the last impression."""

import hashlib

from msgspec.structs import replace

from app.catalog.schema.sections import Attribution
from app.engine.bidder import Bidder
from app.engine.tokens.codec import Route
from app.ledger.records import Booking, Event, Kind
from app.notices.booking import REMEMBER_EXTRA_SECONDS, event_of
from bidder_core.units import DAY_SECONDS


def touch_of_click(bidder: Bidder, advertiser_id: int, click_id: str) -> Event | None:
    """Return the click that a `${CLICK_ID}` stands for, dated by its bid, if it is genuine."""
    opened = bidder.tokens.read(Route.CLICK, click_id)
    if opened is None or opened.payload.advertiser_id != advertiser_id or opened.payload.is_test:
        return None
    bid_id, payload = opened
    return event_of(bidder, click_id, Kind.CLICK, bid_id, payload, payload.bid_at)


def attribute(
    touches: list[Event], windows: Attribution, order_id: str, now: float
) -> Booking | None:
    """Return the conversion to book, if a touch is in its window.

    It is counted once for each order id, or without one, once for each bid.
    """
    days = {Kind.CLICK: windows.post_click_days, Kind.IMPRESSION: windows.post_view_days}
    recent = [touch for touch in touches if now - touch.booked_at < days[touch.kind] * DAY_SECONDS]
    if not recent:
        return None
    touch = max(recent, key=lambda touch: (touch.kind is Kind.CLICK, touch.booked_at))
    key = f"{touch.bid_id}.conversion"
    if order_id:
        order = f"{touch.advertiser_id} {order_id}".encode(errors="replace")
        key = f"{hashlib.blake2s(order, digest_size=12).hexdigest()}.order"
    kind = Kind.POST_CLICK_CONVERSION if touch.kind is Kind.CLICK else Kind.POST_VIEW_CONVERSION
    nothing = dict.fromkeys(
        ("impression_micros", "media_cost_nanos", "revenue_nanos", "expected_nanos"), 0
    )
    event = replace(touch, key=key, kind=kind, booked_at=now, **nothing)
    return Booking(event, int(max(days.values()) * DAY_SECONDS) + REMEMBER_EXTRA_SECONDS)
