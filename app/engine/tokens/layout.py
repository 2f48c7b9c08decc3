"""The layout of a notice's token. Tokens in flight outlive a release, so it must not change.

A token is a header, a masked payload and one route's signature, in URL-safe base64.
"""

from enum import IntEnum, auto
from typing import Annotated, NamedTuple, get_args

import numpy as np

from app.ledger.records import NO_ORDER
from bidder_core.pacing.goal_note import LEAST_NOTE

FORMAT, ORDER_FORMAT = 1, 2
"""Any other is refused as forged. A fleet is upgraded a node at a time, so a release must read a
new format before a later one issues it. Format 2 adds an insertion order to the payload, and is
issued only for a line item that has one, which no earlier release can serve."""


class Route(IntEnum):
    """The kind of notice that a URL is for. The order is that of the signatures."""

    WIN = 0
    BILLING = auto()
    LOSS = auto()
    PIXEL = auto()
    """The impression tracker in the ad. Its path says `impression`."""
    VIEW = auto()
    CLICK = auto()
    COMPLETE = auto()

    @property
    def label(self) -> str:
        """The route's name in paths and metrics."""
        return "impression" if self is Route.PIXEL else self.name.lower()


BILLING_OR_PIXEL = 128
"""A token's `bills_on` where whichever of these two routes is called first books the impression."""

NO_ATTRIBUTION = 0x80
"""A bit of the last byte of a token's `impression_features`, whose other bits are the learner's. It
is set if the user may be tracked, but no conversion may be attributed by the user's id."""


class TokenPayload(NamedTuple):
    """All that booking a notice needs to know of its bid. Each field gives its stored type."""

    line_item_id: Annotated[int, "<i8"]
    advertiser_id: Annotated[int, "<i8"]
    creative_id: Annotated[int, "<i8"]
    user: Annotated[int, "<i8"]
    bid_at: Annotated[float, "<f8"]
    hold_until: Annotated[int, "<u4"]
    expires: Annotated[int, "<u4"]
    line_item_day: Annotated[int, "<u2"]
    advertiser_day: Annotated[int, "<u2"]
    exchange: Annotated[int, "<u4"]
    """A checksum of the exchange's id."""
    bills_on: Annotated[int, "u1"]
    """The Route that books the impression, or BILLING_OR_PIXEL."""
    earns_on: Annotated[int, "u1"]
    """The Route that earns the revenue: that one, a view or a click."""
    is_test: Annotated[bool, "?"]
    is_price_encrypted: Annotated[bool, "?"]
    price_cpm: Annotated[float, "<f8"]
    """The bid, in its own currency."""
    currency_rate: Annotated[float, "<f8"]
    quantity: Annotated[float, "<f8"]
    markup: Annotated[float, "<f8"]
    flat_cpm: Annotated[float, "<f8"]
    """An impression is charged `cost * markup + flat_cpm`, if it earns the revenue itself. If a
    later view does, `markup` instead holds the bid's chance of a view, or 0 in an older token."""
    expected_nanos: Annotated[int, "<i8"]
    event_nanos: Annotated[int, "<i8"]
    """The charge for a click or a view. If the impression earns the revenue, the `goal_note`."""
    impression_features: Annotated[bytes, "(16,)u1"]
    """What the learner needs to know of the impression: an `IMPRESSION_FEATURES` record."""
    insertion_order_id: Annotated[int, "<i8"] = NO_ORDER
    """Format 1 ends before this field."""
    insertion_order_day: Annotated[int, "<u4"] = 0

    @property
    def view_rate(self) -> float:
        """The chance that the billed impression is viewed, if a view earns its revenue, or 0."""
        if self.earns_on != Route.VIEW:
            return 0.0
        return 1.0 if self.bills_on == Route.VIEW else self.markup

    @property
    def may_attribute(self) -> bool:
        """Whether a conversion may be attributed to this bid by its user's id."""
        return self.user != 0 and not self.impression_features[-1] & NO_ATTRIBUTION

    @property
    def goal_note(self) -> int:
        """What goal control needs to know of the bid, or 0: see `bidder_core.pacing.goal_note`."""
        is_note = self.earns_on == self.bills_on and self.event_nanos > LEAST_NOTE
        return self.event_nanos if is_note else 0


TOKEN_PAYLOAD = np.dtype(
    [(name, get_args(kind)[1]) for name, kind in TokenPayload.__annotations__.items()]
)
"""A TokenPayload as it is stored, and as compiled code reads and writes it."""

ROUTES, SIGNATURE_BYTES = len(Route), 9
KEY_BYTES, KEY_ID_BYTES, SERIAL_BYTES, BID_ID_BYTES = 32, 2, 6, 12
BID_ID_START = 1 + KEY_ID_BYTES
HEADER_BYTES = BID_ID_START + BID_ID_BYTES
"""The format, the key's id (low byte first) and the bid's id, which ends with its serial number."""
ORDER_BYTES = 12
BODY_BYTES = HEADER_BYTES + TOKEN_PAYLOAD.itemsize - ORDER_BYTES
"""The header and the payload of format 1. Those of format 2 are longer by ORDER_BYTES."""
SIGNATURE_LENGTH = SIGNATURE_BYTES * 4 // 3
TOKEN_LENGTH = BODY_BYTES * 4 // 3 + SIGNATURE_LENGTH
ORDER_TOKEN_LENGTH = TOKEN_LENGTH + ORDER_BYTES * 4 // 3
"""A length counts the characters of base64."""

FEEDBACK_FORMAT = 3
FEEDBACK_PAYLOAD = np.dtype(
    [
        *((name, "<i8") for name in ("line_item_id", "advertiser_id", "creative_id")),
        ("insertion_order_id", "<i8"),
        ("most_nanos", "<i8"),  # the most that the bid can take from a budget
        ("bid_at", "<f8"),
        ("quantity", "<f8"),
        ("hold_until", "<u4"),
        ("currency_rate", "<f4"),
        *((name, "<u2") for name in ("line_item_day", "advertiser_day", "insertion_order_day")),
        ("is_test", "<u2"),
    ]
)
"""The payload of the short token that comes back in an exchange's feedback."""
FEEDBACK_BODY_BYTES = HEADER_BYTES + FEEDBACK_PAYLOAD.itemsize
FEEDBACK_TOKEN_LENGTH = FEEDBACK_BODY_BYTES * 4 // 3 + SIGNATURE_LENGTH
"""It is 128, which is the most that Google returns."""
