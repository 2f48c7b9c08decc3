"""Reads a conversion, and credits it to the user's last click, or else to the last impression."""

import hashlib
from collections.abc import Collection, Mapping
from decimal import Decimal
from typing import NamedTuple

from msgspec.structs import replace

from app.catalog.schema.sections import Attribution, Header
from app.common.conversion_names import conversion_name
from app.engine.bidder import Bidder
from app.engine.tokens.codec import Route
from app.ledger.records import Booking, Event, Kind
from app.notices.booking import REMEMBER_EXTRA_SECONDS, event_of
from app.openrtb.clearing_price import read_decimal
from app.openrtb.user_ids import is_unfilled
from bidder_core.units import DAY_SECONDS, MILLIS

MOST_CONVERSION_VALUE = 10**8
_AMOUNTS_OF_A_TOUCH = (
    *("impression_micros", "media_cost_nanos", "revenue_nanos", "expected_nanos", "views"),
)


def touch_of_click(bidder: Bidder, advertiser_id: int, click_id: str) -> Event | None:
    """Return the click that a `${CLICK_ID}` stands for, dated by its bid, if it is genuine."""
    opened = bidder.tokens.read(Route.CLICK, click_id)
    if opened is None or opened.payload.advertiser_id != advertiser_id or opened.payload.is_test:
        return None
    bid_id, payload = opened
    return event_of(bidder, click_id, Kind.CLICK, bid_id, payload, payload.bid_at)


class Conversion(NamedTuple):
    """What an advertiser reports of a conversion. Any part may be missing."""

    order_id: str
    name: str
    value_millis: int
    """In the account currency."""


def _given(query: Mapping[str, str], name: str) -> str:
    """Return a parameter, or nothing if it is an unfilled macro."""
    text = query.get(name, "").strip()
    return "" if is_unfilled(text) else text


def _value_millis(query: Mapping[str, str], header: Header) -> int:
    """Return a conversion's value in the account currency. Raises ValueError."""
    if not (text := _given(query, "value")):
        return 0
    rates = {**header.exchange_rates, header.currency: 1.0}
    value, rate = (
        read_decimal(text),
        rates.get(_given(query, "currency").upper() or header.currency),
    )
    if value is None or rate is None or float(value) * rate > MOST_CONVERSION_VALUE:
        raise ValueError("the value or the currency cannot be read")
    return round(value * Decimal(repr(rate)) * MILLIS)


def read_conversion(query: Mapping[str, str], header: Header) -> Conversion:
    """Read a conversion's parameters. Raises ValueError."""
    name = _given(query, "name")
    value_millis = _value_millis(query, header)
    return Conversion(_given(query, "order"), name and conversion_name(name), value_millis)


def _key(conversion: Conversion, touch: Event) -> str:
    """Return the key that makes a name count once for each order id, or else for each bid."""
    key = f"{touch.bid_id}.conversion"
    if conversion.order_id:
        order = f"{touch.advertiser_id} {conversion.order_id}".encode(errors="replace")
        key = f"{hashlib.blake2s(order, digest_size=12).hexdigest()}.order"
    return f"{key}.{conversion.name.encode().hex()}" if conversion.name else key


def attribute(
    touches: list[Event],
    windows: Attribution,
    counted_names: Mapping[int, Collection[str]],
    conversion: Conversion,
    now: float,
) -> Booking | None:
    """Return the conversion to book, if a touch is in its window.

    A touch whose line item counts the conversion's name goes first. `counted_names` has the line
    items that count only some.
    """
    days = {Kind.CLICK: windows.post_click_days, Kind.IMPRESSION: windows.post_view_days}
    recent = [touch for touch in touches if now - touch.booked_at < days[touch.kind] * DAY_SECONDS]
    if not recent:
        return None

    def counts(touch: Event) -> bool:
        return conversion.name in counted_names.get(touch.line_item_id, (conversion.name,))

    touch = max(recent, key=lambda each: (counts(each), each.kind is Kind.CLICK, each.booked_at))
    kind = Kind.POST_CLICK_CONVERSION if touch.kind is Kind.CLICK else Kind.POST_VIEW_CONVERSION
    event = replace(
        touch,
        key=_key(conversion, touch),
        kind=kind if counts(touch) else Kind.OTHER_CONVERSION,
        booked_at=now,
        conversion_name=conversion.name,
        conversion_value_millis=conversion.value_millis,
        **dict.fromkeys(_AMOUNTS_OF_A_TOUCH, 0),
    )
    return Booking(event, int(max(days.values()) * DAY_SECONDS) + REMEMBER_EXTRA_SECONDS)
