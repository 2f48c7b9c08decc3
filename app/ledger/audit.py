"""Checks the ledger's totals against its journal, and the ledger against what nodes last saw."""

from contextlib import ExitStack, closing
from pathlib import Path
from typing import NamedTuple

from app.ledger.continuity import loss_reports
from app.ledger.continuity.comparison import unaccepted_findings
from app.ledger.continuity.last_seen import FILE_NAME, LastSeen
from app.ledger.protocol import Ledger
from app.ledger.records import LIFETIME, LINE_ITEM, Account, Totals, add_up


class Difference(NamedTuple):
    """A counter whose stored total is not what the journal adds up to."""

    account: Account
    day: int
    counter: str
    in_totals: int
    in_journal: int


class Audit(NamedTuple):
    """The result of an audit."""

    events: int
    """The number of events that are still in the journal."""
    totals: Totals
    """The lifetime totals of all line items together."""
    differences: list[Difference]


def audit(ledger: Ledger) -> Audit:
    """Add up the journal and compare it with the stored totals. Workers may go on booking."""
    count = 0
    with ledger.consistent_view() as view:
        summed = dict(view.archived)
        for events in view.journal:
            count += len(events)
            for period, totals in add_up(events).items():
                summed[period] = summed.get(period, Totals()).plus(totals)
    overall, differences = Totals(), []
    for account, day in sorted(summed.keys() | view.totals.keys()):
        stored, expected = (side.get((account, day), Totals()) for side in (view.totals, summed))
        if account.owner == LINE_ITEM and day == LIFETIME:
            overall = overall.plus(stored)
        differences += [
            Difference(account, day, counter, in_totals, in_journal)
            for counter, in_totals, in_journal in zip(Totals._fields, stored, expected, strict=True)
            if in_totals != in_journal
        ]
    return Audit(count, overall, differences)


class Losses(NamedTuple):
    """What the ledger has lost."""

    missing: list[str]
    """What is missing now, and keeps the nodes from bidding."""
    accepted: list[loss_reports.AcceptedLoss]


def audit_continuity(ledger: Ledger, data_dir: Path | None) -> Losses:
    """Compare the ledger with what the folder's node last saw, and read other nodes' reports."""
    with ExitStack() as stack:
        last_seen = None
        if data_dir and (data_dir / FILE_NAME).exists():
            last_seen = stack.enter_context(closing(LastSeen(data_dir)))
        missing = unaccepted_findings(ledger, last_seen)
    continuity = loss_reports.parse_continuity(ledger.read(loss_reports.DOCUMENT).text)
    return Losses(missing, continuity.accepted if continuity else [])
