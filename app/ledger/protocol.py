"""What every ledger does. Calls block, are made by one thread at a time, and raise LedgerError."""

from collections.abc import Callable, Iterator, Mapping, Sequence
from contextlib import AbstractContextManager
from typing import NamedTuple, Protocol

from app.ledger.leases import Grant, LeaseRequest, Worker
from app.ledger.records import Account, Booking, Event, Period, Totals

DAILY_TOTALS_DAYS = 400
PRUNE_BATCH = 2000
CAUSES = ("unreachable", "full", "locked", "disk_error", "other")

_CAUSE_MARKS = (
    *((mark, "full") for mark in ("is full", "no space", "maxmemory")),
    *((mark, "disk_error") for mark in ("i/o error", "misconf")),
    ("is locked", "locked"),
)


class LedgerError(Exception):
    """The ledger cannot be reached, written or understood. The message has no secret in it."""

    @property
    def cause(self) -> str:
        """One of CAUSES."""
        text = str(self).lower()
        return next((cause for mark, cause in _CAUSE_MARKS if mark in text), "other")


class LedgerUnreachableError(LedgerError):
    """Trying again later may help."""

    @property
    def cause(self) -> str:
        return "unreachable"


class Versioned(NamedTuple):
    version: int
    """0 for a document that does not exist."""
    text: str


class Revision(NamedTuple):
    """One version of the catalog. The ledger does not look inside its texts."""

    version: int
    note: str
    entries: Mapping[str, str]
    """Those that it writes. An entry is overwritten, and never removed."""
    undo: str


class Retention(NamedTuple):
    """How much of the catalog's history is kept. The latest version always is."""

    versions: int = 1000
    undo_bytes: int = 128 * 2**20


class CatalogNews(NamedTuple):
    version: int
    """The latest; 0 if none was ever published."""
    note: str
    earlier_note: str
    """Of the version that was asked about; empty if it is not kept."""
    entries: dict[str, str]
    """Those written since that version."""


class Books(NamedTuple):
    """A consistent view, in which `totals` should be `archived` plus the sum of `journal`."""

    totals: dict[Period, Totals]
    archived: dict[Period, Totals]
    """What the pruned part of the journal added up to."""
    journal: Iterator[list[Event]]


class Ledger(Protocol):
    def book(self, bookings: Sequence[Booking]) -> list[bool]:
        """Durably book each event whose key is new, and say which were."""

    def journal(self, cursor: str, limit: int) -> tuple[list[Event], str]:
        """About `limit` of the events after the cursor, and the next cursor. The first is ""."""

    def lease(self, worker: Worker, asks: Sequence[LeaseRequest], now: float) -> list[Grant]:
        """Renew all of the worker's leases, and replace those that it asks about."""

    def totals(self, account: Account, day: int) -> Totals: ...

    def all_totals(self, day: int) -> Iterator[tuple[Account, Totals]]:
        """Every account's, read a part at a time. Add up those of an account that comes twice."""

    def touches(self, advertiser_id: int, user: int, now: float) -> list[Event]:
        """The user's last impression and last click, where each is still in its window."""

    def read(self, name: str) -> Versioned:
        """A small document that all workers share."""

    def write(self, name: str, text: str, replaces: int) -> bool:
        """Store a document, unless its version is no longer `replaces`."""

    def publish(self, revision: Revision, keep: Retention) -> bool:
        """Store all of a version of the catalog, or nothing if it is not the next."""

    def catalog_news(self, after: int) -> CatalogNews: ...

    def catalog_notes(self) -> list[str]:
        """Of each version that is kept, the latest first."""

    def catalog_undos(self, after: int) -> dict[int, str]:
        """Of each later version that is kept."""

    def prune(self, booked_before: float, now: float) -> bool:
        """Archive a batch of old events, and drop what has expired. True if more is left."""

    def books(self) -> AbstractContextManager[Books]: ...

    def close(self) -> None: ...


def refuse_newer_ledger(version: int, newest: int) -> None:
    """For a back end's own tables or keys."""
    if version > newest:
        cause = f"the ledger has format {version}, and this version reads up to {newest}"
        raise LedgerError(f"{cause}; upgrade rtb-bidder")


def refuse_newer_document(subject: str, version: int, newest: int) -> None:
    """`subject` has its verb, as in "keys are"."""
    if version > newest:
        raise LedgerError(f"the ledger's {subject} in a newer format; upgrade rtb-bidder")


def rewrite(ledger: Ledger, name: str, change: Callable[[str], str]) -> str:
    """Store what `change` makes of a document, and return it. It runs again if overtaken."""
    while True:
        version, text = ledger.read(name)
        if ledger.write(name, changed := change(text), version):
            return changed
