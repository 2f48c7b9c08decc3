"""Checks the ledger's totals against its journal."""

from typing import NamedTuple

from app.ledger.protocol import Ledger
from app.ledger.records import LIFETIME, LINE_ITEM, Account, Totals, add_up


class Difference(NamedTuple):
    account: Account
    day: int
    counter: str
    in_totals: int
    in_journal: int


class Audit(NamedTuple):
    events: int
    """Those still in the journal."""
    totals: Totals
    """Of all line items, ever."""
    differences: list[Difference]


def audit(ledger: Ledger) -> Audit:
    """Safe while workers are booking."""
    count = 0
    with ledger.books() as books:
        summed = dict(books.archived)
        for events in books.journal:
            count += len(events)
            for period, totals in add_up(events).items():
                summed[period] = summed.get(period, Totals()).plus(totals)
    overall, differences = Totals(), []
    for account, day in sorted(summed.keys() | books.totals.keys()):
        stored, expected = (side.get((account, day), Totals()) for side in (books.totals, summed))
        if account.owner == LINE_ITEM and day == LIFETIME:
            overall = overall.plus(stored)
        differences += [
            Difference(account, day, *found)
            for found in zip(Totals._fields, stored, expected, strict=True)
            if found[1] != found[2]
        ]
    return Audit(count, overall, differences)
