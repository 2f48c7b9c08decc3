"""Keeps a node's record up with the ledger, and reports to the ledger what it has lost."""

import math
import time
from collections.abc import Callable, Mapping
from contextlib import ExitStack, suppress
from pathlib import Path

from msgspec.structs import replace

from app.ledger.continuity import last_seen, loss_reports
from app.ledger.continuity.comparison import (
    KEPT_DOCUMENTS,
    Comparison,
    compare,
    compare_totals,
    every_shard,
    report_of,
)
from app.ledger.continuity.last_seen import LastSeen, Origin, Row
from app.ledger.continuity.loss_reports import Continuity
from app.ledger.protocol import (
    Ledger,
    LedgerError,
    LedgerLossError,
    Versioned,
    rewrite,
)
from app.ledger.records import LIFETIME
from app.ledger.shards import ShardQuery
from bidder_core.units import DAY_SECONDS

_TOTALS_SECONDS, _TOTALS_TIME_SHARE = 2.0, 0.005
"""All totals are read this often, or less often if that would take more than this share of time."""
_DAYS_AROUND_TODAY = range(-2, 2)
"""The days whose totals are kept, counted from today in UTC. They cover every time zone."""
_CLOCK_SLACK_SECONDS = 60.0


class Checker:
    """A connection to the ledger, and one to the node's record of it."""

    def __init__(self, open_backend: Callable[[], Ledger], data_dir: Path) -> None:
        """Open both, and compare them. A loss does not raise here, but in each later check."""
        self._open_backend = open_backend
        self.is_halted = False
        """Whether the last check found a loss, be it by this node's record or by any report."""
        self.is_behind_record = False
        """Whether this node saw what was lost, so that its record is better than the ledger."""
        self.epoch = ""
        self.verified: dict[str, Versioned] = {}
        """The documents and the catalog version that passed the last check."""
        self._totals_due_at = -math.inf
        self._first_kept_day = 0
        self.backend = open_backend()
        with ExitStack() as on_failure:
            on_failure.callback(lambda: self.backend.close())
            self.last_seen = LastSeen(data_dir)
            on_failure.callback(self.last_seen.close)
            with suppress(LedgerLossError):
                self.record_totals()
            on_failure.pop_all()

    def record_totals_if_due(self) -> None:
        """Keep the record up with what other nodes book. One process of each node calls this."""
        if time.monotonic() >= self._totals_due_at:
            self.record_totals()

    def record_totals(self) -> None:
        """Check every shard and every total, and save those that have grown."""
        started = time.thread_time()
        self._totals_due_at = time.monotonic() + _TOTALS_SECONDS
        epoch = self.check(every_shard(self.backend)).seen.origin.epoch
        days = _recent_days()
        if days[0] != self._first_kept_day:
            with suppress(LedgerError):  # A full disk is logged by `save`.
                self.last_seen.forget_days_before(days[0])
                self._first_kept_day = days[0]
        findings, grown = compare_totals(self.backend, self.last_seen, [LIFETIME, *days])
        comparison = self.check(every_shard(self.backend))
        if comparison.seen.origin.epoch != epoch:
            return
        if findings:
            comparison.findings = findings
            self._halt(comparison)
        rows = []
        for shard, totals in grown.items():
            if totals:
                position = comparison.found.shards[shard].position
                rows.append(last_seen.position_row(shard, position, time.time()))
                rows += last_seen.totals_rows(shard, totals)
        self.last_seen.save(epoch, rows)
        self._totals_due_at += (time.thread_time() - started) / _TOTALS_TIME_SHARE

    def report_even_to_another_ledger(self) -> None:
        """Write this node's report into a ledger that it would otherwise leave alone."""
        comparison = compare(self.backend, self.last_seen, every_shard(self.backend))
        if comparison.findings:
            self._report(comparison)

    def close(self) -> None:
        """Close the ledger and the node's record."""
        self.backend.close()
        self.last_seen.close()

    def check_if_halted(self) -> None:
        """Raise LedgerLossError if a loss that was found earlier is still there."""
        if self.is_halted:
            self.check({})

    def check(self, queries: Mapping[int, ShardQuery]) -> Comparison:
        """Compare the ledger with the record, and save what is new. Raises LedgerLossError."""
        is_second_look = False
        while True:
            self._reopen_if_replaced()
            if self.is_halted:  # The loss may be in a shard that this call does not touch.
                queries = every_shard(self.backend) | dict(queries)
            comparison = compare(self.backend, self.last_seen, queries)
            continuity = comparison.continuity
            if not (continuity and continuity.is_stamped):
                loss_reports.begin_first_epoch(self.backend, time.time())
            elif not is_second_look and (
                comparison.findings or comparison.is_new_epoch or continuity.reports
            ):
                # Look at every shard, and after the documents: a cluster's nodes answer in any
                # order, so a shard can have been read just before a new epoch was stamped on it.
                queries, is_second_look = every_shard(self.backend) | dict(queries), True
            elif comparison.findings or continuity.reports:
                self._halt(comparison)
            elif comparison.is_new_epoch:
                self._start_epoch(comparison, continuity)
            elif self.epoch not in ("", continuity.epoch):
                self._reopen()  # The back end may remember things of the ledger before the loss.
                self.epoch = continuity.epoch
            else:
                self.epoch = continuity.epoch
                self.is_halted = self.is_behind_record = False
                self._record(comparison)
                return comparison

    def _reopen_if_replaced(self) -> None:
        try:
            is_replaced = self.backend.shards.is_replaced()
        except LedgerError:
            self.is_halted = self.is_behind_record = True
            raise
        if is_replaced:
            self._reopen()

    def _reopen(self) -> None:
        old, self.backend = self.backend, self._open_backend()
        old.close()
        self.verified.clear()

    def _record(self, comparison: Comparison) -> None:
        """Save what the ledger has that the record has not."""
        seen, rows = comparison.seen, []
        for shard, state in comparison.found.shards.items():
            before = seen.positions.get(shard, last_seen.SeenPosition()).position
            if state.totals or state.position.events > before.events:
                rows.append(last_seen.position_row(shard, state.position, time.time()))
                rows += last_seen.totals_rows(shard, state.totals)
        for name in KEPT_DOCUMENTS:
            self.verified[name] = document = comparison.document(name)
            if document.version and document != seen.documents.get(name):
                rows.append(last_seen.document_row(name, document))
        self.last_seen.save(self.epoch, rows)

    def record_catalog(self, comparison: Comparison) -> int:
        """Save the versions of the catalog that the record lacks, and return the latest."""
        version, note = comparison.seen.catalog
        if comparison.found.catalog_version > version:
            changes = self.backend.catalog_changes(version)
            if changes.version > version and changes.earlier_note in ("", note):
                rows = last_seen.catalog_rows(changes.version, changes.note, changes.entries)
                self.last_seen.save(self.epoch, rows)
                return changes.version
        return version

    def _start_epoch(self, comparison: Comparison, continuity: Continuity) -> None:
        """Replace the record with all that the ledger holds now."""
        backend, days = self.backend, [LIFETIME, *_recent_days()]
        catalog = backend.catalog_changes(0)
        rows: list[Row] = last_seen.catalog_rows(catalog.version, catalog.note, catalog.entries)
        for shard in range(backend.shards.count):
            rows += last_seen.totals_rows(shard, backend.shards.totals(shard, days))
        for shard, state in backend.shards.inspect((), 0, every_shard(backend)).shards.items():
            rows.append(last_seen.position_row(shard, state.position, time.time()))
        documents = {name: comparison.document(name) for name in KEPT_DOCUMENTS}
        rows += [last_seen.document_row(name, d) for name, d in documents.items() if d.version]
        origin = Origin(continuity.epoch, continuity.ledger_id, continuity.created_at)
        self.last_seen.start_epoch(comparison.seen.origin.epoch, origin, rows)

    def _halt(self, comparison: Comparison) -> None:
        """Report what this node finds missing, if anything, and raise LedgerLossError."""
        assert comparison.continuity
        reports, findings = comparison.continuity.reports, comparison.findings
        self.is_halted = True
        self.is_behind_record = bool(findings) or comparison.seen.report_id in reports
        if findings and _is_another_ledger(comparison):
            findings = [*findings, "if this node is to join it, give the node a new data folder"]
        elif findings:
            self._report(comparison)
        raise LedgerLossError(findings or comparison.continuity.findings)

    def _report(self, comparison: Comparison) -> None:
        """Write the node's report into the ledger, unless it is there already."""
        continuity, report_id = comparison.continuity, comparison.seen.report_id
        if not continuity or report_id in continuity.reports:
            return
        if time.time() < continuity.accepting_until:
            return  # The ledger is being mended, so the findings may already be out of date.
        report = loss_reports.encode(report_of(self.last_seen, comparison.damaged_shards))
        rewrite(self.backend, loss_reports.report_document(report_id), lambda _: report)
        reported = replace(
            continuity, reports=continuity.reports | {report_id: comparison.findings}
        )
        # If another node has written first, the next check reports again.
        version = comparison.document(loss_reports.DOCUMENT).version
        self.backend.write(loss_reports.DOCUMENT, loss_reports.encode(reported), version)


def _recent_days() -> list[int]:
    today = int(time.time() // DAY_SECONDS)
    return [today + offset for offset in _DAYS_AROUND_TODAY]


def _is_another_ledger(comparison: Comparison) -> bool:
    """Return whether the ledger was already in use while the node was on a different one.

    It is then no replacement for the node's ledger, and a wrong URL must not stop its fleet.
    """
    continuity, seen = comparison.continuity, comparison.seen
    if not continuity or seen.origin.ledger_id in ("", continuity.ledger_id):
        return False
    last_seen_at = max(each.seen_at for each in seen.positions.values())
    return continuity.created_at < last_seen_at - _CLOCK_SLACK_SECONDS
