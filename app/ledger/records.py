"""What the ledger stores. Money is in nano-units, and impressions in millionths."""

from collections import defaultdict
from collections.abc import Iterable, Iterator
from enum import IntEnum
from operator import add, attrgetter
from typing import Any, NamedTuple

from msgspec import Struct

LIFETIME = 0
"""This stands in place of a day. Days are counted from 1970, in the account's time zone."""

LINE_ITEM, INSERTION_ORDER, ADVERTISER = "line_item", "insertion_order", "advertiser"
NO_ORDER = -1
"""This stands in place of the id of an insertion order."""

Span = tuple[int, int]
"""The first second of a flight or of a gap between flights, and the second after its last."""


class Account(NamedTuple):
    """A line item, an insertion order or an advertiser, as the owner of a budget and of totals.

    An owner with flights also has totals by the flight of each bid: see `since` and `during`.
    """

    owner: str
    id: int

    def __str__(self) -> str:
        return f"{self.owner}:{self.id}"

    @classmethod
    def parse(cls, text: str) -> "Account":
        """Read an account from the text that `str` gives, such as `line_item:7`."""
        owner, _, number = text.partition(":")
        return cls(owner, int(number))

    def since(self, start: int) -> "Account":
        """Return the account with the lifetime totals of the flight that starts then."""
        return Account(f"{self.owner}@{start}", self.id)

    def during(self, span: Span) -> "Account":
        """Return the account with the daily totals of a flight that has exactly these dates."""
        return Account(f"{self.owner}@{span[0]}-{span[1]}", self.id)

    def split_span(self) -> "tuple[Account, Span] | None":
        """Return the account and the span that `during` made this one of, if it did."""
        owner, _, span = self.owner.partition("@")
        start, _, end = span.partition("-")
        return (Account(owner, self.id), (int(start), int(end))) if end else None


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
    WIN = 8
    """A win's price, kept for the view that will bill it. This and the next have no counter."""
    OTHER_CONVERSION = 9
    """A conversion whose name the line item does not count."""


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
    conversion_value_millis: int = 0
    """In thousandths, since advertisers report the values, and no sum of them may overflow."""

    def excess_over(self, other: "Totals") -> "Totals":
        """Return by how much each counter exceeds that of `other`, or 0 where it does not."""
        return Totals(*(max(a - b, 0) for a, b in zip(self, other, strict=True)))

    def plus(self, other: "Totals") -> "Totals":
        """Return the sum of the two totals, counter by counter."""
        return Totals(*(a + b for a, b in zip(self, other, strict=True)))


class Sums(NamedTuple):
    """An account's lifetime totals, and the sum of its totals over some days."""

    lifetime: Totals = Totals()
    days: Totals = Totals()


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
    insertion_order_id: int = NO_ORDER
    insertion_order_day: int = 0
    line_item_span: Span | None = None
    """This and the next are where the bid fell among that owner's flights, if it has any."""
    insertion_order_span: Span | None = None
    goal_note: int = 0
    """What goal control needs to know of the bid: see `bidder_core.pacing.goal_note`."""
    views: float = 0.0
    """For revenue by the view: the views that an impression's bid paid for, or that a view is."""
    conversion_name: str = ""
    conversion_value_millis: int = 0


class Booking(NamedTuple):
    """An event to book, and how long the ledger must remember it."""

    event: Event
    remember_seconds: int
    """How long its key keeps a duplicate out."""
    touch_seconds: int = 0
    """How long `touches` finds it, as when a conversion by its user may be attributed to it."""


Period = tuple[Account, int]
"""An account and a day, or LIFETIME."""


class Owners(NamedTuple):
    """The fields of an event that say which totals it adds to."""

    line_item_id: int
    line_item_day: int
    line_item_span: Span | None
    insertion_order_id: int
    insertion_order_day: int
    insertion_order_span: Span | None
    advertiser_id: int
    advertiser_day: int

    def periods(self) -> Iterator[Period]:
        """Yield each period that the event adds to."""
        levels = [
            (Account(LINE_ITEM, self.line_item_id), self.line_item_day, self.line_item_span),
            (Account(ADVERTISER, self.advertiser_id), self.advertiser_day, None),
        ]
        if self.insertion_order_id != NO_ORDER:
            order = Account(INSERTION_ORDER, self.insertion_order_id)
            levels.append((order, self.insertion_order_day, self.insertion_order_span))
        for account, day, span in levels:
            yield from ((account, LIFETIME), (account, day))
            if span:
                yield from ((account.since(span[0]), LIFETIME), (account.during(span), day))


_owners_of = attrgetter(*Owners._fields)
_MEDIA_COST, _REVENUE, _CONVERSION_VALUE = map(
    Totals._fields.index, ("media_cost_nanos", "revenue_nanos", "conversion_value_millis")
)


def periods_of(events: Iterable[Event]) -> list[Period]:
    """Return the periods whose totals these events add to."""
    owners = set(map(_owners_of, events))
    return list({period for each in owners for period in Owners(*each).periods()})


def add_up(events: Iterable[Event]) -> dict[Period, Totals]:
    """Return what these events add to the totals of each account and day."""
    by_owners: dict[tuple[Any, ...], list[int]] = defaultdict(lambda: [0] * len(Totals._fields))
    impression, last_counted = Kind.IMPRESSION, Kind.COMPLETION
    for event in events:
        total = by_owners[_owners_of(event)]
        if event.kind > last_counted:
            continue
        # Totals starts with a count for each Kind.
        total[event.kind - 1] += event.impression_micros if event.kind is impression else 1
        total[_MEDIA_COST] += event.media_cost_nanos
        total[_REVENUE] += event.revenue_nanos
        total[_CONVERSION_VALUE] += event.conversion_value_millis
    sums: dict[Period, list[int]] = {}
    for owners, total in by_owners.items():
        for period in Owners(*owners).periods():
            sums[period] = [*map(add, sums[period], total)] if period in sums else total
    return {period: Totals(*total) for period, total in sums.items()}
