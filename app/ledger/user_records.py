"""What the ledger stores about single users: their memberships, opt-outs and erasures."""

from enum import IntEnum
from typing import NamedTuple

from msgspec import Struct


class Feed(IntEnum):
    """A set of records that every worker follows. These numbers are stored.

    The two are apart so that no backlog of memberships can delay an opt-out.
    """

    MEMBERSHIPS = 1
    PRIVACY_REQUESTS = 2


OPT_OUT, ERASURE = 1, 2
"""The subjects of privacy requests. These numbers are stored."""


class UserRecord(Struct, array_like=True, frozen=True, gc=False):
    """The latest word on one user and subject. It is stored as an array: add fields last."""

    user: int
    """A keyed hash."""
    subject: int
    """A segment's id, or the kind of privacy request."""
    changed_at: float
    expires: int
    value: float | None = None
    is_removal: bool = False
    """Whether the user has left the segment."""


class FeedPage(NamedTuple):
    """Some records of a feed, in the order of their writing."""

    records: list[UserRecord]
    cursor: int
    """The number of the last one. Numbers are times, so none is used again after a rollback."""
    size: int
    """How many records the whole feed has."""


class Room(NamedTuple):
    """The most records that a feed may have. A record that replaces another always fits."""

    in_all: int = 2**53
    for_a_user: int = 2**53
