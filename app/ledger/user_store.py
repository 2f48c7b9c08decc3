"""What a back end does with single users' data: it keeps their records, and erases them."""

from collections.abc import Collection, Iterator, Mapping, Sequence
from typing import Protocol

from app.ledger.records import Event
from app.ledger.user_records import Feed, FeedPage, Room, UserRecord

SPREAD_SECONDS = 5.0
"""A worker that has not read the privacy requests for this long has stopped bidding."""
KEPT_AFTER_EXPIRY_SECONDS = 600
"""An expired record may have replaced a longer one, so it stays until every worker has read it."""

Erasures = Mapping[int, float]
"""The time at which each user was erased. It covers all that was bid or stored until then."""


def is_erased(event: Event, erasures: Erasures) -> bool:
    """Return whether an erasure covers the event's user."""
    return event.user in erasures and event.bid_at <= erasures[event.user]


class UserStore(Protocol):
    """The calls on users' data that both back ends offer. They raise LedgerError."""

    def store_records(self, feed: Feed, records: Sequence[UserRecord], room: Room) -> list[bool]:
        """Durably store each record that fits, in place of any on its subject. Say which did."""

    def changed_records(self, feed: Feed, after: int, limit: int) -> FeedPage:
        """Return up to `limit` of the records that were stored after a cursor. The first is 0."""

    def forget_memberships(self, erasures: Erasures) -> None:
        """Delete the memberships that these erasures cover."""

    def prune_records(self, now: float) -> bool:
        """Delete a batch of the records that have expired. Return whether more may be left."""

    def forget_touches(self, erasures: Erasures, advertiser_ids: Collection[int]) -> Iterator[None]:
        """Delete the last impressions and clicks that the erasures cover, in short steps."""

    def erase_from_journal(self, erasures: Erasures) -> Iterator[None]:
        """Take the erased users out of the journal, in short steps. No total changes.

        Redis removes their events, so every worker must have had the time to follow them.
        """
