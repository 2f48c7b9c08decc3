"""What the ledger stores. Money is in nano-units, and impressions in millionths."""

from collections import defaultdict
from collections.abc import Iterable
from enum import IntEnum
from operator import add
from typing import NamedTuple

from msgspec import Struct

LIFETIME = 0
"""This stands in place of a day. Days are counted from 1970, in the account's time zone."""

LINE_ITEM, ADVERTISER = "line_item", "advertiser"


class Account(NamedTuple):
    """A line item or an advertiser, as the owner of a budget and of totals."""

    owner: str
    id: int

    def __str__(self) -> str:
        return f"{self.owner}:{self.id}"

    @classmethod
    def parse(cls, text: str) -> "Account":
        """Read an account from the text that `str` gives, such as `line_item:7`."""
        owner, _, number = text.partition(":")
        return cls(owner, int(number))


class Kind(IntEnum):
    """What an event reports. These numbers are stored."""

    IMPRESSION = 1
    """The billing event."""
    RENDER = 2
    """The impression pixel, where it is not the billing event."""
    VIEW = 3
    CLICK = 4
    POST_CLICK_CONVERSION = 5
    POST_VIEW_CONVERSION = 6
    COMPLETION = 7
    """A video or audio ad was played to its end."""


class Totals(NamedTuple):
    """The counters of one account for one period. Their names are stored, as columns and fields."""

    impression_micros: int = 0
    renders: int = 0
    views: int = 0
    clicks: int = 0
    post_click_conversions: int = 0
    post_view_conversions: int = 0
    completions: int = 0
    media_cost_nanos: int = 0
    revenue_nanos: int = 0

    def excess_over(self, other: "Totals") -> "Totals":
        """Return by how much each counter exceeds that of `other`, or 0 where it does not."""
        return Totals(*(max(a - b, 0) for a, b in zip(self, other, strict=True)))

    def plus(self, other: "Totals") -> "Totals":
        """Return the sum of the two totals, counter by counter."""
        return Totals(*(a + b for a, b in zip(self, other, strict=True)))


class Event(Struct, array_like=True, frozen=True, gc=False):
    """An entry of the journal. It is stored as an array: add fields last, with defaults."""

    key: str
    """Events with the same key are booked once."""
    kind: Kind
    bid_id: str
    line_item_id: int
    advertiser_id: int
    creative_id: int
    user: int
    """A keyed hash; 0 if the user is unknown or may not be tracked."""
    bid_at: float
    hold_until: int
    booked_at: float
    line_item_day: int
    advertiser_day: int
    impression_micros: int = 0
    media_cost_nanos: int = 0
    revenue_nanos: int = 0
    expected_nanos: int = 0
    """What an impression should earn from clicks or views."""
    price_cpm: float | None = None
    """This and the next are in the account currency, and None where the notice did not say."""
    min_to_win_cpm: float | None = None
    impression_features: bytes = b""
    """What the learner needs to know of the impression, as its token gave it."""


class Booking(NamedTuple):
    """An event to book, and how long the ledger must remember it."""

    event: Event
    remember_seconds: int
    """How long its key keeps a duplicate out."""
    touch_seconds: int = 0
    """How long a conversion by its user may be attributed to it."""


Period = tuple[Account, int]
"""An account and a day, or LIFETIME."""


def add_up(events: Iterable[Event]) -> dict[Period, Totals]:
    """Return what these events add to the totals of each account and day."""
    by_owners: dict[tuple[int, ...], list[int]] = defaultdict(lambda: [0] * len(Totals._fields))
    impression = Kind.IMPRESSION
    for event in events:
        total = by_owners[
            event.line_item_id, event.line_item_day, event.advertiser_id, event.advertiser_day
        ]
        # Totals starts with a count for each Kind.
        total[event.kind - 1] += event.impression_micros if event.kind is impression else 1
        total[-2] += event.media_cost_nanos
        total[-1] += event.revenue_nanos
    sums: dict[Period, list[int]] = {}
    for (item_id, item_day, advertiser_id, advertiser_day), total in by_owners.items():
        item, advertiser = Account(LINE_ITEM, item_id), Account(ADVERTISER, advertiser_id)
        for period in (
            (item, LIFETIME),
            (item, item_day),
            (advertiser, LIFETIME),
            (advertiser, advertiser_day),
        ):
            sums[period] = [*map(add, sums[period], total)] if period in sums else total
    return {period: Totals(*total) for period, total in sums.items()}
