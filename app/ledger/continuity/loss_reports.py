"""The documents in which the ledger keeps its epoch, and the nodes' reports of what it has lost."""

import secrets
from typing import NamedTuple

import msgspec
from msgspec.structs import replace

from app.ledger.continuity.last_seen import Summary
from app.ledger.protocol import CatalogChanges, Ledger, refuse_newer_document
from app.ledger.records import Account, Totals

DOCUMENT = "continuity"
FORMAT = 1


class AcceptedLoss(msgspec.Struct, frozen=True):
    """A loss that an operator has accepted."""

    accepted_at: float
    findings: list[str]
    report_ids: list[str]
    versions: dict[str, dict[str, int]]
    """For each epoch that it ended, the versions of the catalog and documents that it covered."""
    is_discarded: bool
    """Whether the operator chose not to put back what the nodes had seen."""


class Continuity(msgspec.Struct, frozen=True):
    """The ledger's own account of its history."""

    ledger_id: str
    created_at: float
    epoch: str
    """A random id for the time since the last accepted loss. Positions compare only within it."""
    is_stamped: bool = False
    """Whether every shard has been stamped with the epoch, so that a missing stamp is a loss."""
    reports: dict[str, list[str]] = {}
    """The findings of each report that is not yet accepted, by its id. Any report stops bidding."""
    accepting_until: float = 0.0
    """Until this time, one `bidder accept-loss` is at work, and no other may start."""
    accepted: list[AcceptedLoss] = []
    format: int = FORMAT

    @property
    def findings(self) -> list[str]:
        """Return what the reports say is missing, without repeats."""
        return list(dict.fromkeys(text for texts in self.reports.values() for text in texts))

    def covers(self, seen: Summary, name: str) -> bool:
        """Return whether an accepted loss has dealt with this version of a document or catalog."""
        epoch = seen.origin.epoch
        return any(
            epoch in loss.versions and loss.versions[epoch].get(name, 0) >= seen.versions[name]
            for loss in self.accepted
        )


class SeenTotals(NamedTuple):
    """One account's totals for a day, or for its lifetime, in one shard."""

    shard: int
    account: Account
    day: int
    totals: Totals


class Report(msgspec.Struct, frozen=True):
    """All that one node last saw. It is a document of its own, since it can be large."""

    summary: Summary
    totals: list[SeenTotals]
    catalog: CatalogChanges
    damaged_shards: list[int]
    """The shards that may have been rolled back and then written to."""
    format: int = FORMAT


def report_document(report_id: str) -> str:
    """Return the name of the document that holds a report."""
    return f"loss_report:{report_id}"


def encode(document: Continuity | Report) -> str:
    """Return the text in which the ledger stores the document."""
    return msgspec.json.encode(document).decode()


def _refuse_newer(text: str) -> None:
    refuse_newer_document("record of losses is", msgspec.json.decode(text)["format"], FORMAT)


def parse_continuity(text: str) -> Continuity | None:
    """Return the document, or None if the ledger has none yet."""
    if not text:
        return None
    _refuse_newer(text)
    return msgspec.json.decode(text, type=Continuity)


def read_report(ledger: Ledger, report_id: str) -> Report | None:
    """Return a report, or None if the ledger has lost that too."""
    if not (text := ledger.read(report_document(report_id)).text):
        return None
    _refuse_newer(text)
    return msgspec.json.decode(text, type=Report)


def begin_first_epoch(ledger: Ledger, now: float) -> None:
    """Give a new or an upgraded ledger its id and its epoch. Several nodes may do so at once."""
    new = Continuity(secrets.token_hex(8), now, secrets.token_hex(8))
    ledger.write(DOCUMENT, encode(new), replaces=0)
    version, text = ledger.read(DOCUMENT)
    if (stored := parse_continuity(text)) and not stored.is_stamped:
        ledger.shards.stamp(stored.epoch, overwrite=False)
        ledger.write(DOCUMENT, encode(replace(stored, is_stamped=True)), version)
