"""Compares the ledger with what a node last saw of it. Nothing here writes to either."""

from collections import defaultdict
from collections.abc import Collection, Mapping
from dataclasses import dataclass, field
from functools import lru_cache

from app.ledger.continuity import loss_reports
from app.ledger.continuity.last_seen import LastSeen, SeenPosition, Summary
from app.ledger.continuity.loss_reports import Continuity, Report, SeenTotals
from app.ledger.protocol import Ledger, Versioned
from app.ledger.records import Period, Totals, add_up
from app.ledger.shards import Inspection, ShardQuery

KEPT_DOCUMENTS = {"stop": "stop switch", "keyring": "signing keys", "currency": "currency"}
"""The documents that must not be lost, and what to call each. The others are made again."""

_INSPECTED = (loss_reports.DOCUMENT, *KEPT_DOCUMENTS)
_parse_continuity = lru_cache(maxsize=1)(loss_reports.parse_continuity)


@dataclass
class Comparison:
    """The ledger and a node's record of it, side by side."""

    seen: Summary
    found: Inspection
    continuity: Continuity | None
    findings: list[str] = field(default_factory=list)
    """What the ledger lacks, in words for an operator."""
    damaged_shards: set[int] = field(default_factory=set)

    @property
    def is_new_epoch(self) -> bool:
        """Return whether the ledger is in another epoch than the node's record."""
        return self.continuity is None or self.continuity.epoch != self.seen.origin.epoch

    def document(self, name: str) -> Versioned:
        """Return one of the inspected documents, as the ledger has it."""
        return Versioned(*self.found.documents[name])


def every_shard(ledger: Ledger) -> dict[int, ShardQuery]:
    """Return the queries for the position of every shard."""
    return dict.fromkeys(range(ledger.shards.count), ShardQuery())


def compare(
    ledger: Ledger, last_seen: LastSeen | None, queries: Mapping[int, ShardQuery]
) -> Comparison:
    """Compare the documents, the catalog's version and the shards that are asked about.

    The record is read before the ledger, so a whole ledger is never behind it.
    """
    seen = last_seen.summary() if last_seen else Summary()
    queries = {
        shard: query._replace(seen=seen.positions.get(shard, SeenPosition()).position)
        for shard, query in queries.items()
    }
    found = ledger.shards.inspect(_INSPECTED, seen.catalog.version, queries)
    _, continuity = found.documents[loss_reports.DOCUMENT]
    comparison = Comparison(seen, found, _parse_continuity(continuity))
    _compare_stamps(comparison)
    if bare := [str(shard) for shard, state in found.shards.items() if not state.has_totals]:
        comparison.findings.append(f"totals were evicted or deleted in shards {', '.join(bare)}")
    if not comparison.is_new_epoch:
        _compare_positions(comparison)
        _compare_documents(comparison)
    elif last_seen and seen.origin.epoch and not _is_accepted(ledger, last_seen, comparison):
        events = sum(each.position.events for each in seen.positions.values())
        comparison.findings.append(
            f"it is not the ledger in which this node saw {events} events"
            f" and catalog version {seen.catalog.version}"
        )
        comparison.damaged_shards |= seen.positions.keys()
    return comparison


def _compare_stamps(comparison: Comparison) -> None:
    """Find shards that do not belong with the documents. Even a new node can tell that."""
    if not (comparison.continuity and comparison.continuity.is_stamped):
        return
    stamps = None, comparison.continuity.epoch
    shards = comparison.found.shards
    if strays := [shard for shard, state in shards.items() if state.epoch not in stamps]:
        comparison.damaged_shards.update(strays)
        numbers = ", ".join(map(str, strays))
        comparison.findings.append(f"these shards are empty, or from another ledger: {numbers}")


def _compare_positions(comparison: Comparison) -> None:
    """Find shards whose journal no longer has the last event that the node saw."""
    for shard, state in comparison.found.shards.items():
        if state.has_seen or shard in comparison.damaged_shards:
            continue
        comparison.damaged_shards.add(shard)
        seen, now = comparison.seen.positions[shard].position.events, state.position.events
        journal = "the journal" if state.epoch is None else f"the journal of shard {shard}"
        comparison.findings.append(
            f"{journal} has gone back from {seen} events to {now}"
            if now < seen
            else f"{journal} has gone back from {seen} events, and has had others booked since"
        )


def _compare_documents(comparison: Comparison) -> None:
    """Find documents, or a catalog, that are older than the node saw or differ from it."""
    for name, seen in comparison.seen.documents.items():
        stored = comparison.document(name)
        if stored.version <= seen.version and stored != seen:
            comparison.findings.append(f"the last change to the {KEPT_DOCUMENTS[name]} is missing")
    version, note = comparison.seen.catalog
    found = comparison.found
    if found.catalog_version < version or found.catalog_note not in ("", note):
        comparison.findings.append(f"version {version} of the catalog is missing")


def compare_totals(
    ledger: Ledger, last_seen: LastSeen, days: Collection[int]
) -> tuple[list[str], dict[int, dict[Period, Totals]]]:
    """Return findings for the totals that have shrunk, and by shard the totals that have grown.

    This notices what leaves the journal whole, such as a deleted or an evicted key.
    """
    seen, shrunk, grown = last_seen.totals(), set(), {}
    for shard in range(ledger.shards.count):
        before = seen.get(shard, {})
        now = ledger.shards.totals(shard, {*days, *(day for _, day in before)})
        grown[shard] = {key: totals for key, totals in now.items() if totals != before.get(key)}
        for (account, day), totals in before.items():
            stored = now.get((account, day), Totals())
            if stored != totals and any(totals.excess_over(stored)):
                shrunk.add(account)
    if not shrunk:
        return [], grown
    others = f" and of {len(shrunk) - 1} more accounts" * (len(shrunk) > 1)
    return [f"the totals of {max(shrunk)}{others} have shrunk"], grown


def _is_accepted(ledger: Ledger, last_seen: LastSeen, comparison: Comparison) -> bool:
    """Return whether an accepted loss covers all that the node saw in an earlier epoch."""
    seen = comparison.seen
    losses = comparison.continuity.accepted if comparison.continuity else []
    losses = [loss for loss in losses if seen.origin.epoch in loss.versions]
    if any(loss.is_discarded or seen.report_id in loss.report_ids for loss in losses):
        return True
    # This node made no report, so it was down or had seen nothing of what was lost.
    has_its_versions = all(
        comparison.continuity and comparison.continuity.covers(seen, name) for name in seen.versions
    )
    return has_its_versions and not lost_totals(ledger, report_of(last_seen, seen.positions))


def report_of(last_seen: LastSeen, damaged_shards: Collection[int]) -> Report:
    """Return all that the node last saw."""
    totals = [
        SeenTotals(shard, account, day, each)
        for shard, periods in last_seen.totals().items()
        for (account, day), each in periods.items()
    ]
    return Report(last_seen.summary(), totals, last_seen.catalog(), sorted(damaged_shards))


def lost_totals(ledger: Ledger, report: Report) -> dict[int, dict[Period, Totals]]:
    """Return, by shard, how much of the report's totals the ledger lacks.

    What was booked after the node last saw a shard is new spend, and makes up for nothing.
    """
    count = ledger.shards.count  # The report may be of a ledger with another back end.
    seen: dict[int, dict[Period, Totals]] = defaultdict(lambda: defaultdict(Totals))
    for shard, account, day, totals in report.totals:
        periods = seen[shard % count]
        periods[account, day] = periods[account, day].plus(totals)
    lost = {}
    for shard, periods in seen.items():
        stored = ledger.shards.totals(shard, {day for _, day in periods})
        seen_times = [
            each.seen_at
            for number, each in report.summary.positions.items()
            if number % count == shard and number in report.damaged_shards
        ]
        for events in ledger.shards.booked_after(shard, max(seen_times)) if seen_times else ():
            for period, new in add_up(events).items():
                stored[period] = stored.get(period, Totals()).excess_over(new)
        gaps = {key: each.excess_over(stored.get(key, Totals())) for key, each in periods.items()}
        if gaps := {period: gap for period, gap in gaps.items() if any(gap)}:
            lost[shard] = gaps
    return lost


def unaccepted_findings(ledger: Ledger, last_seen: LastSeen | None) -> list[str]:
    """Return all that this node, or the report of any other, says the ledger has lost."""
    comparison = compare(ledger, last_seen, every_shard(ledger))
    findings = comparison.findings
    if last_seen and not (findings or comparison.is_new_epoch):
        findings, _ = compare_totals(ledger, last_seen, ())
    reported = comparison.continuity.findings if comparison.continuity else []
    return list(dict.fromkeys([*findings, *reported]))
