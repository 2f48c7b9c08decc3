"""What every ledger does. Calls block, are made by one thread at a time, and raise LedgerError."""

from collections.abc import Callable, Iterator, Mapping, Sequence
from contextlib import AbstractContextManager
from typing import NamedTuple, Protocol

from app.ledger.leases import Grant, LeaseRequest, Worker
from app.ledger.records import Account, Booking, Event, Period, Sums, Totals
from app.ledger.shards import Shards
from app.ledger.user_store import UserStore

DAILY_TOTALS_DAYS = 400
"""Daily totals are kept for this many days. Lifetime totals are kept for good."""
PRUNE_BATCH = 2000
REPORTS_BATCH = 200
"""The most rows that one step of pruning or auditing handles."""
CAUSES = ("unreachable", "full", "locked", "disk_error", "data_lost", "other")

_FINDINGS_SHOWN = 4
_CAUSE_PHRASES = (
    *((phrase, "full") for phrase in ("is full", "no space", "maxmemory")),
    *((phrase, "disk_error") for phrase in ("i/o error", "misconf")),
    ("is locked", "locked"),
)


class LedgerError(Exception):
    """The ledger cannot be reached, written or understood. The message has no secret in it."""

    @property
    def cause(self) -> str:
        """Return the one of CAUSES that the message points to."""
        text = str(self).lower()
        return next((cause for phrase, cause in _CAUSE_PHRASES if phrase in text), "other")


class LedgerUnreachableError(LedgerError):
    """The ledger did not answer, and trying again later may help."""

    @property
    def cause(self) -> str:
        return "unreachable"


class LedgerLossError(LedgerError):
    """The ledger holds less than it once did, and nobody has accepted that yet."""

    def __init__(self, findings: Sequence[str]) -> None:
        """Each finding says one thing that is missing."""
        super().__init__(findings)
        self.findings = findings

    def __str__(self) -> str:
        shown, more = self.findings[:_FINDINGS_SHOWN], len(self.findings) - _FINDINGS_SHOWN
        listed = "; ".join([*shown, f"and {more} more"] if more > 0 else shown)
        return (
            f"the ledger has lost data: {listed}. So that no budget is spent twice, bidding is"
            " stopped. Put the right ledger back if you can, and run `bidder accept-loss` with"
            " this node's --data-dir and --ledger"
        )

    @property
    def cause(self) -> str:
        return "data_lost"


class Versioned(NamedTuple):
    """A shared document's text and version."""

    version: int
    """This is 0 for a document that does not exist."""
    text: str


class Reports(NamedTuple):
    """Some of the workers' reports of exposure, which are numbered from 1 without gaps."""

    latest: int
    """The number of the last report that was ever stored."""
    by_number: dict[int, bytes]


class Revision(NamedTuple):
    """One version of the catalog. The ledger does not look inside its texts."""

    version: int
    note: str
    entries: Mapping[str, str]
    """The entries that this version writes. An entry is overwritten, and never removed."""
    undo: str


class Retention(NamedTuple):
    """How much of the catalog's history is kept. The latest version always is."""

    versions: int = 1000
    undo_bytes: int = 128 * 2**20


class CatalogChanges(NamedTuple):
    """What has been published since some version of the catalog."""

    version: int
    """The latest version, or 0 if none was ever published."""
    note: str
    earlier_note: str
    """The note of the version that was asked about, or "" if that version is not kept."""
    entries: dict[str, str]
    """The entries written since that version."""


class ConsistentView(NamedTuple):
    """The ledger at one moment. `totals` should be `archived` plus the sum of `journal`."""

    totals: dict[Period, Totals]
    archived: dict[Period, Totals]
    """What the pruned part of the journal added up to."""
    journal: Iterator[list[Event]]


class Ledger(Protocol):
    """The calls that both back ends offer."""

    @property
    def shards(self) -> Shards:
        """Return the calls by which a node notices that the ledger has lost data."""

    @property
    def users(self) -> UserStore:
        """Return the calls on single users' data."""

    def book(self, bookings: Sequence[Booking]) -> list[bool]:
        """Durably book each event whose key is new, and say which were."""

    def journal(self, cursor: str, limit: int) -> tuple[list[Event], str]:
        """Return about `limit` events after the cursor, and the next cursor. The first is ""."""

    def lease(self, worker: Worker, requests: Sequence[LeaseRequest], now: float) -> list[Grant]:
        """Renew all of the worker's leases, and replace those that it asks about."""

    def totals(self, account: Account, day: int) -> Totals:
        """Return the account's totals for a day, or for LIFETIME."""

    def all_totals(self, day: int) -> Iterator[tuple[Account, Totals]]:
        """Yield every account's totals for the day. Add up those of an account that comes twice."""

    def totals_over(self, days: Mapping[Account, range]) -> dict[Account, Sums]:
        """Return each account's sums. Its days are read no earlier than its lifetime totals."""

    def touches(self, advertiser_id: int, user: int, now: float) -> list[Event]:
        """Return the last event of each kind under this `user`, within its `touch_seconds`."""

    def share_report(self, report: bytes, after: int) -> Reports:
        """Store a report unless it is empty, and return up to REPORTS_BATCH after that number."""

    def forget_reports(self, up_to: int) -> None:
        """Delete the reports up to and including this number."""

    def read(self, name: str) -> Versioned:
        """Return one of the small documents that all workers share."""

    def write(self, name: str, text: str, replaces: int) -> bool:
        """Store a document, unless its version is no longer `replaces`."""

    def publish(self, revision: Revision, keep: Retention) -> bool:
        """Store all of a version of the catalog, or nothing if it is not the next."""

    def catalog_changes(self, after: int) -> CatalogChanges:
        """Return what has been published since the version `after`."""

    def catalog_notes(self) -> list[str]:
        """Return the note of each version that is kept, the latest first."""

    def catalog_undos(self, after: int) -> dict[int, str]:
        """Return the undo text of each kept version that is later than `after`."""

    def prune(self, booked_before: float, now: float) -> bool:
        """Archive a batch of old events and drop what has expired. Return whether more is left."""

    def consistent_view(self) -> AbstractContextManager[ConsistentView]:
        """Open a view of the totals and the journal that later bookings do not change."""

    def close(self) -> None:
        """Close the connection."""


def refuse_newer_ledger(version: int, newest: int) -> None:
    """Raise LedgerError if a back end's tables or keys have a format newer than `newest`."""
    if version > newest:
        cause = f"the ledger has format {version}, and this version reads up to {newest}"
        raise LedgerError(f"{cause}; upgrade rtb-bidder")


def refuse_newer_document(subject: str, version: int, newest: int) -> None:
    """Raise LedgerError if a document has a format newer than `newest`.

    `subject` includes its verb, as in "keys are".
    """
    if version > newest:
        raise LedgerError(f"the ledger's {subject} in a newer format; upgrade rtb-bidder")


def rewrite(ledger: Ledger, name: str, change: Callable[[str], str]) -> str:
    """Store what `change` makes of a document, and return it.

    If another worker writes the document first, `change` is called again on the new text.
    """
    while True:
        version, text = ledger.read(name)
        if ledger.write(name, changed := change(text), version):
            return changed
