"""The arrays that the express path shares with its Python half, `express.py`."""

from enum import IntEnum, auto
from typing import NamedTuple

from app.engine.byte_cache import ByteCache
from app.engine.fastpath.scanner import Scanner
from bidder_core.jit.decorators import Array, record

DECLINED, MISSED = -1, -2
"""In place of a Reason: the request is left to the general path, or waits for a memo's entry."""


class Group(IntEnum):
    """Each has a key, and a kind of entry in the memo. Plain groups of fields follow these."""

    TEMPLATE = 0
    SEGMENT = auto()
    SALE = auto()
    """What is for sale, and on what terms. It is remembered for each exchange."""
    PRIVACY = auto()
    PERSON = auto()
    """It is remembered for each year, and for users who may be tracked and who may not."""


class Role(IntEnum):
    """The fields that differ in each request, and so are read by compiled code."""

    NONE = 0
    REQUEST_ID = auto()
    IMPRESSION = auto()
    IMPRESSION_ID = auto()
    TMAX = auto()
    FLOOR = auto()
    METRIC = auto()
    METRIC_TYPE = auto()
    METRIC_VALUE = auto()
    BUYER_UID = auto()  # This and the next two are in the order of preference.
    IFA = auto()
    USER_ID = auto()
    EXTENDED_SOURCE = auto()
    EXTENDED_ID = auto()
    OLD_EXTENDED_ID = auto()
    IP = auto()
    IPV6 = auto()
    PROVIDER = auto()
    PROVIDER_ID = auto()
    PROVIDER_NAME = auto()
    SEGMENT = auto()
    SEGMENT_ID = auto()
    SEGMENT_VALUE = auto()


class Cut(IntEnum):
    """How much of a string matters, and so goes into a key."""

    WHOLE = 0
    BEFORE_THIRD_SLASH = auto()
    FIRST_BYTE = auto()


WORD = record(role="i8", meaning="i8", length="i8", text=("u1", 24))
"""A text in lower case that means something in a field with this role."""
VIEW_METRIC, COMPLETION_METRIC, PLACEHOLDER = 1, 2, 3

ENTRY_HEAD = record(feature_values="i4", patches="i2", offers="i2")
"""How many FACTs, PATCHes and OFFERs follow, in an entry of any Group but TEMPLATE."""
PATCH = record(place="i8", word="i8")
"""Sets the field at a byte of the IMPRESSION, or at the byte `~place` of the READING."""

READING = record(
    obstacle="i8",  # Reason.BID if there is none
    may_track="i8",
    floor_rate="f8",  # converts the impression's floor to the bid's currency; NaN if unknown
    network_ms="f8",
    style="i8",  # stands for all that a bid's text takes from the request, but for its ids
)

SETUP = record(
    ip_slot="i8",
    user_group_slot="i8",
    names_providers="?",
    year_seconds="f8",
    most_bytes="i8",
    edition="i8",  # of the catalog, since the memo began
)
SEGMENT_SLOTS = record(segment="i8", present="i8", value="i8", age="i8")

BATCH = record(
    count="i8",
    endpoint="i8",
    obstacle="i8",
    hold_until="i8",
    decide_address="i8",
    now="f8",
    received_at="f8",
    deadline="f8",  # the earliest of those that got a bid
    bids="i8",  # this and the rest start at 0
    wants_refill="i8",
    at="i8",  # the request in hand
    is_given_up="i8",  # Python sets it to decline that request
    winners="i8",  # those of that request, once it is decided
    group="i8",  # whose key was missed
    segment="i8",  # for Group.SEGMENT, which of the request's
    winner="i8",  # for Group.TEMPLATE, which of its winners
)


class Requests(NamedTuple):
    """A row for each request of a batch."""

    reasons: Array
    response_spans: Array
    """The start and the end of each in the output."""
    first_bids: Array
    deadlines: Array
    id_spans: Array


class Bids(NamedTuple):
    """A row for each bid of a batch."""

    serials: Array
    line_items: Array
    holds: Array


class Users(NamedTuple):
    message: Array
    """For a user's hash. It starts with the key."""
    digest: Array
    loaded: Array
    """This and the next are those of the `SegmentStore`."""
    memberships: Array
    segment_slots: Array
    """Sorted."""
    named_segments: Array
    """True at the hash of each segment id that the catalog names, and at a few others."""


class Reader(NamedTuple):
    scanner: Scanner
    memo: ByteCache
    keys: Array
    found: Array
    """For each Role, the first of the scanner's values that has it."""
    words: Array
    setup: Array
    blank: Array
    """An IMPRESSION of zeros."""
    reading: Array
    users: Users
