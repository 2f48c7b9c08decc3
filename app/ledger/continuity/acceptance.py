"""Accepts a loss: puts back the totals that the nodes last saw, and starts a new epoch."""

import secrets
import time
from collections.abc import Callable, Sequence
from typing import NamedTuple

from msgspec.structs import replace

from app.ledger.continuity import loss_reports
from app.ledger.continuity.comparison import KEPT_DOCUMENTS, lost_totals
from app.ledger.continuity.loss_reports import AcceptedLoss, Continuity, Report
from app.ledger.protocol import CatalogChanges, Ledger, LedgerError, rewrite
from app.ledger.records import LIFETIME, LINE_ITEM, Totals
from app.ledger.shards import Position

_CLAIM_SECONDS = 300.0
"""After a command was killed part way, the next must wait this long."""
_LOSSES_KEPT = 20
_NO_CATALOG = CatalogChanges(0, "", "", {})


class Acceptance(NamedTuple):
    """What was accepted, and what was put back."""

    findings: list[str]
    reports: int
    carried_over: Totals
    """What was added to the lifetime totals of all line items together."""


def accept_loss(
    ledger: Ledger, restore_documents: Callable[[Sequence[Report]], None], *, discard: bool
) -> Acceptance | None:
    """Accept every report in the ledger, and return None if there is none.

    `ledger` is the back end itself. Each step adds only what is still missing, so a run that fails
    can be repeated. Bidding resumes with the last step.
    """
    continuity = _claim(ledger)
    if continuity is None:
        return None
    try:
        found = (loss_reports.read_report(ledger, report_id) for report_id in continuity.reports)
        reports = [report for report in found if report]
        versions = _covered_versions(ledger, continuity, reports)
        carried_over = Totals()
        ledger.shards.reconcile()
        for report in reports:
            carried_over = carried_over.plus(_carry_over(ledger, report, discard))
        restore_documents([] if discard else [_uncovered(each, continuity) for each in reports])
        loss = AcceptedLoss(
            time.time(), continuity.findings, list(continuity.reports), versions, discard
        )
        _start_epoch(ledger, loss)
    finally:
        _change(ledger, lambda stored: replace(stored, accepting_until=0.0))
    for report_id in continuity.reports:
        rewrite(ledger, loss_reports.report_document(report_id), lambda _: "")
    return Acceptance(continuity.findings, len(reports), carried_over)


def _claim(ledger: Ledger) -> Continuity | None:
    """Keep other commands from carrying the same totals over, and return the reports to accept."""
    while True:
        version, text = ledger.read(loss_reports.DOCUMENT)
        continuity = loss_reports.parse_continuity(text)
        if not (continuity and continuity.reports):
            return None
        if (seconds := continuity.accepting_until - time.time()) > 0:
            raise LedgerError(
                f"another `bidder accept-loss` is running; if it has died, wait {seconds:.0f} s"
            )
        claimed = replace(continuity, accepting_until=time.time() + _CLAIM_SECONDS)
        if ledger.write(loss_reports.DOCUMENT, loss_reports.encode(claimed), version):
            return continuity


def _covered_versions(
    ledger: Ledger, continuity: Continuity, reports: Sequence[Report]
) -> dict[str, dict[str, int]]:
    """Return, by epoch, the latest versions that the ledger or any report has."""
    found = ledger.shards.inspect(list(KEPT_DOCUMENTS), 0, {})
    stored = {name: version for name, (version, _) in found.documents.items()}
    by_epoch = {continuity.epoch: stored | {"catalog": found.catalog_version}}
    for summary in (report.summary for report in reports if report.summary.origin.epoch):
        versions = by_epoch.setdefault(summary.origin.epoch, {})
        for name, version in summary.versions.items():
            versions[name] = max(version, versions.get(name, 0))
    return by_epoch


def _uncovered(report: Report, continuity: Continuity) -> Report:
    """Return the report without the documents and the catalog that were put back once already.

    A node that comes back late would otherwise undo all that was changed since then.
    """
    seen = report.summary
    documents = {
        name: document
        for name, document in seen.documents.items()
        if not continuity.covers(seen, name)
    }
    catalog = _NO_CATALOG if continuity.covers(seen, "catalog") else report.catalog
    return replace(report, summary=replace(seen, documents=documents), catalog=catalog)


def _carry_over(ledger: Ledger, report: Report, discard: bool) -> Totals:
    """Add what the ledger lacks of a report's totals, and return the line items' share of it."""
    lost = {} if discard else lost_totals(ledger, report)
    positions = {shard: seen.position for shard, seen in report.summary.positions.items()}
    added = Totals()
    for shard in range(ledger.shards.count):
        ledger.shards.carry_over(shard, lost.get(shard, {}), positions.get(shard, Position()))
        for (account, day), totals in lost.get(shard, {}).items():
            if account.owner == LINE_ITEM and day == LIFETIME:
                added = added.plus(totals)
    return added


def _start_epoch(ledger: Ledger, loss: AcceptedLoss) -> None:
    epoch = secrets.token_hex(8)
    ledger.shards.stamp(epoch, overwrite=True)

    def accepted(stored: Continuity) -> Continuity:
        reports = {
            key: texts for key, texts in stored.reports.items() if key not in loss.report_ids
        }
        losses = [*stored.accepted, loss][-_LOSSES_KEPT:]
        return replace(stored, epoch=epoch, reports=reports, accepted=losses, accepting_until=0.0)

    _change(ledger, accepted)


def _change(ledger: Ledger, change: Callable[[Continuity], Continuity]) -> None:
    def changed(text: str) -> str:
        if not (stored := loss_reports.parse_continuity(text)):
            raise LedgerError("the ledger has lost its data again; repeat the command")
        return loss_reports.encode(change(stored))

    rewrite(ledger, loss_reports.DOCUMENT, changed)
