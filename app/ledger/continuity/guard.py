"""A ledger that refuses to book, lease or publish once it has lost data.

The checks run on the ledger's thread, beside calls that are made anyway. A bid never meets them.
"""

import math
import time
from collections import defaultdict
from collections.abc import Callable, Iterator, Mapping, Sequence
from functools import partial
from pathlib import Path
from typing import Any, cast

from app.ledger.connect import open_ledger
from app.ledger.continuity import last_seen
from app.ledger.continuity.checker import Checker
from app.ledger.continuity.comparison import (
    KEPT_DOCUMENTS,
    every_shard,
)
from app.ledger.leases import Grant, LeaseRequest, Worker
from app.ledger.protocol import (
    CatalogChanges,
    Ledger,
    LedgerError,
    LedgerLossError,
    Retention,
    Revision,
    Versioned,
)
from app.ledger.records import (
    Account,
    Booking,
    Event,
    Sums,
    Totals,
    periods_of,
)
from app.ledger.shards import ShardQuery

_EVERY_SHARD_SECONDS = 0.25
"""Renewals that come sooner than this after the last check only the shards that they lease from."""
SETTLING_SECONDS = 2.0
"""After a loss is accepted, nobody bids for this long. Every worker first books the notices that it
kept, and leases again what its bids in flight hold, so that no other worker is granted that."""


class GuardedLedger:
    """A `Ledger` that checks its back end against what this node last saw of it.

    While a loss is not accepted, every call that would spend or change something raises
    LedgerLossError. The keys, the stop switch and the catalog are then read from the node's record,
    so the node can start, say what is wrong, and keep the notices that it is sent.
    """

    def __init__(self, open_backend: Callable[[], Ledger], data_dir: Path) -> None:
        self.checker = Checker(open_backend, data_dir)
        self._every_shard_at = -math.inf

    @property
    def backend(self) -> Ledger:
        """Return the ledger itself. It is opened anew when another takes its place."""
        return self.checker.backend

    def __getattr__(self, name: str) -> Any:
        """Pass on the calls that need no check."""
        return getattr(self.backend, name)

    def as_ledger(self) -> Ledger:
        """Return itself, typed as the `Ledger` that `__getattr__` makes it."""
        return cast(Ledger, self)

    def book(self, bookings: Sequence[Booking]) -> list[bool]:
        """Book the events, and save the new position and totals before they are acknowledged."""
        events: dict[int, list[Event]] = defaultdict(list)
        for booking in bookings:
            events[self._shard_of(booking.event.advertiser_id)].append(booking.event)
        if self.checker.is_halted or self.backend.shards.can_fail_over:
            self.checker.check(dict.fromkeys(events, ShardQuery()))
        is_new = self.backend.book(bookings)
        new_keys = {
            self._shard_of(booking.event.advertiser_id): booking.event.key
            for booking, is_booked in zip(bookings, is_new, strict=True)
            if is_booked
        }
        queries = {
            shard: ShardQuery(periods=periods_of(batch), booked_key=new_keys.get(shard, ""))
            for shard, batch in events.items()
        }
        shards = self.checker.check(queries).found.shards
        if not all(shards[shard].has_booked_key for shard in new_keys):
            raise LedgerError("the ledger was replaced during a booking, which will be repeated")
        return is_new

    def lease(self, worker: Worker, requests: Sequence[LeaseRequest], now: float) -> list[Grant]:
        """Renew the leases, and return them only if the ledger that granted them is whole."""
        self.checker.check_if_halted()
        backend = self.backend
        grants = backend.lease(worker, requests, now)
        leased = {self._shard_of(request.advertiser_id) for request in requests}
        if 0 <= now - self._every_shard_at < _EVERY_SHARD_SECONDS:
            comparison = self.checker.check(dict.fromkeys(leased, ShardQuery()))
        else:
            comparison = self.checker.check(every_shard(backend))
            self._every_shard_at = now
        if backend is not self.backend or not backend.shards.has_kept_leases(leased):
            raise LedgerError("the ledger has lost this worker's leases, which will be renewed")
        accepted = comparison.continuity.accepted if comparison.continuity else []
        if accepted and abs(time.time() - accepted[-1].accepted_at) < SETTLING_SECONDS:
            raise LedgerError("a loss of data was just accepted, and bidding resumes in a moment")
        return grants

    def journal(self, cursor: str, limit: int) -> tuple[list[Event], str]:
        """Read the journal, but not during a loss, since the right ledger may yet come back."""
        self.checker.check_if_halted()
        return self.backend.journal(cursor, limit)

    def totals(self, account: Account, day: int) -> Totals:
        """Return the totals, but never ones that are known to be too low."""
        self.checker.check({})
        return self.backend.totals(account, day)

    def all_totals(self, day: int) -> Iterator[tuple[Account, Totals]]:
        """Yield the totals, but never ones that are known to be too low."""
        self.checker.check({})
        return self.backend.all_totals(day)

    def totals_over(self, days: Mapping[Account, range]) -> dict[Account, Sums]:
        """Return the sums, but never ones that are known to be too low."""
        self.checker.check({})
        return self.backend.totals_over(days)

    def prune(self, booked_before: float, now: float) -> bool:
        """Prune the ledger, but not during a loss."""
        self.checker.check_if_halted()
        return self.backend.prune(booked_before, now)

    def read(self, name: str) -> Versioned:
        """Return a document. If the ledger has lost data, return the one that was last seen."""
        if name not in KEPT_DOCUMENTS:
            return self.backend.read(name)
        if not self.checker.is_halted and (
            stored := self.backend.read(name)
        ) == self.checker.verified.get(name):
            return stored
        try:
            return self.checker.check({}).document(name)
        except LedgerLossError:
            seen = (
                self.checker.last_seen.summary().documents if self.checker.is_behind_record else {}
            )
            return seen.get(name) or self.backend.read(name)

    def write(self, name: str, text: str, replaces: int) -> bool:
        """Store a document, and note it as seen if it is one that must not be lost."""
        if name in KEPT_DOCUMENTS and self.read(name).version != replaces:
            return False
        self.checker.check({})
        is_written = self.backend.write(name, text, replaces)
        if is_written and name in KEPT_DOCUMENTS:
            row = last_seen.document_row(name, Versioned(replaces + 1, text))
            self.checker.last_seen.save(self.checker.epoch, [row])
        return is_written

    def publish(self, revision: Revision, keep: Retention) -> bool:
        """Publish a version of the catalog, and note it as seen."""
        seen_version = self.checker.record_catalog(self.checker.check({}))
        if seen_version != revision.version - 1 or not self.backend.publish(revision, keep):
            return False
        rows = last_seen.catalog_rows(revision.version, revision.note, revision.entries)
        self.checker.last_seen.save(self.checker.epoch, rows)
        self.checker.verified.pop("catalog", None)
        return True

    def catalog_changes(self, after: int) -> CatalogChanges:
        """Return what is new in the catalog. If the ledger has lost data, use the last one seen."""
        changes = self.backend.catalog_changes(after)
        latest = Versioned(changes.version, changes.note)
        if not self.checker.is_halted and latest == self.checker.verified.get("catalog"):
            return changes
        try:
            self.checker.record_catalog(self.checker.check({}))
        except LedgerLossError:
            version, note = self.checker.last_seen.summary().catalog
            if self.checker.is_behind_record and version:
                no_changes = CatalogChanges(version, note, note, {})
                return no_changes if after == version else self.checker.last_seen.catalog()
            return changes
        # What was read before the check may be of a ledger that has been replaced or mended since.
        changes = self.backend.catalog_changes(after)
        if Versioned(changes.version, changes.note) != self.checker.last_seen.summary().catalog:
            return self.catalog_changes(after)
        self.checker.verified["catalog"] = Versioned(changes.version, changes.note)
        return changes

    def close(self) -> None:
        """Close the ledger and the node's record."""
        self.checker.close()

    def _shard_of(self, advertiser_id: int) -> int:
        return advertiser_id % self.backend.shards.count


def open_guarded(url: str | None, data_dir: Path) -> GuardedLedger:
    """Open the ledger as `open_ledger` does, checked against the record in the data folder."""
    return GuardedLedger(partial(open_ledger, url, data_dir), data_dir)
