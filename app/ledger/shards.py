"""What a back end tells of each shard, so that a node can notice that the ledger has lost data.

A shard is a part of the ledger that can be lost or rolled back by itself. SQLite has one, and Redis
has sixteen. The documents and the catalog are outside the shards, and can be lost apart from them.
"""

from collections.abc import Collection, Iterator, Mapping, Sequence
from typing import NamedTuple, Protocol

from app.ledger.records import Event, Period, Totals


class Position(NamedTuple):
    """A place in a shard's journal.

    A count alone would not show a rollback that others have since written past, so a position also
    names the entry that stands there.
    """

    events: int = 0
    """How many events the shard had ever booked."""
    entry: str = ""
    """What tells the last of those events from any other. It is empty if that is not known."""


class ShardQuery(NamedTuple):
    """What a node wants to know of one shard."""

    seen: Position = Position()
    periods: Sequence[Period] = ()
    """The totals to return."""
    booked_key: str = ""
    """The key of an event that was just booked."""


class ShardState(NamedTuple):
    """The answer to a `ShardQuery`, all of it read at one moment."""

    epoch: str | None
    """The epoch that the shard is stamped with, or None if it cannot be lost by itself."""
    position: Position
    has_seen: bool
    """Whether the journal passed through the position that was asked about."""
    has_booked_key: bool
    has_totals: bool
    """Whether the lifetime totals and those of the days around today are still where they were."""
    totals: dict[Period, Totals]


class Inspection(NamedTuple):
    """The state of the documents, the catalog and the shards that were asked about."""

    documents: dict[str, tuple[int, str]]
    """The version and the text of each. The version is 0 if the document does not exist."""
    catalog_version: int
    catalog_note: str
    """The note of the version that was asked about, or "" if that version is not kept."""
    shards: dict[int, ShardState]


class Shards(Protocol):
    """The calls on shards that both back ends offer. They raise LedgerError."""

    count: int
    """An advertiser's shard is its id modulo this."""
    can_fail_over: bool
    """Whether an open connection can find itself on an older copy of the ledger."""

    def is_replaced(self) -> bool:
        """Return whether another ledger has taken this one's place, and must be opened anew."""

    def inspect(
        self, documents: Sequence[str], catalog_version: int, queries: Mapping[int, ShardQuery]
    ) -> Inspection:
        """Answer the queries in one round trip, without writing anything."""

    def totals(self, shard: int, days: Collection[int]) -> dict[Period, Totals]:
        """Return what the shard holds for every account on these days."""

    def booked_after(self, shard: int, time: float) -> Iterator[list[Event]]:
        """Yield, in batches, the events of the shard's journal that were booked after the time."""

    def has_kept_leases(self, written: Collection[int]) -> bool:
        """Note that leases were written to these shards, and return whether none has been lost."""

    def stamp(self, epoch: str, *, overwrite: bool) -> None:
        """Stamp every shard with the epoch. Without `overwrite`, an existing stamp stays."""

    def reconcile(self) -> None:
        """Make the totals and the journals agree again where single keys were lost.

        Totals are raised to what the journal shows, and are never lowered.
        """

    def carry_over(self, shard: int, lost: Mapping[Period, Totals], seen: Position) -> None:
        """Add totals whose events are lost, as if those had been pruned from the journal.

        Events that are booked afterwards come after any cursor that reaches as far as `seen`.
        """
