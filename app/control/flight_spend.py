"""Knows how much of each owner's spend lies outside its current flight.

A lease is granted from the owner's totals less this amount. The amount grows only when an earlier
flight is billed late, so it is seldom read again. One that is out of date errs on the safe side.
"""

import math
from collections.abc import Sequence

from app.control.ledger_client import LedgerClient
from app.engine.serving.catalog import ServingCatalog
from app.engine.serving.flights import dates_of
from app.ledger.flight_totals import FlightDates, FlightTotals, read_flight_totals
from app.ledger.leases import OutsideFlight, Spend
from app.ledger.records import INSERTION_ORDER, LINE_ITEM, Account, Event, Totals

_SECONDS_BETWEEN_READINGS = 1.0
"""Late bills of an earlier flight can come in a stream, and are taken into account this often."""


def _spend_in(totals: Totals) -> Spend:
    return Spend(*(getattr(totals, name) for name in Spend._fields))


class FlightSpend:
    """One worker's readings of the ledger's totals by flight."""

    def __init__(self) -> None:
        self._flights: dict[Account, FlightDates] = {}
        self._readings: dict[Account, FlightTotals] = {}
        self._unread: set[Account] = set()
        self._billed_late: set[Account] = set()
        self._latest_start, self._read_at = 0, -math.inf

    def configure(self, catalog: ServingCatalog) -> None:
        """Take a catalog's current flights. One whose dates are the same keeps its reading."""
        before, self._flights = self._flights, {}
        if catalog.flights:
            items, orders = catalog.compiled.line_items, catalog.insertion_orders.values()
            for kind, owners in ((LINE_ITEM, items), (INSERTION_ORDER, orders)):
                for owner in owners:
                    if flights := catalog.flights.get(account := Account(kind, owner.id)):
                        self._flights[account] = dates_of(owner.budget, flights)
        self._readings = {
            account: reading
            for account, reading in self._readings.items()
            if self._flights.get(account) == before[account]
        }
        self._unread = self._flights.keys() - self._readings.keys()
        self._billed_late &= self._flights.keys()
        self._latest_start = max((flight.span[0] for flight in self._flights.values()), default=0)

    def forget(self) -> None:
        """Drop every reading, because the ledger may have come back with other totals."""
        self._readings, self._unread = {}, set(self._flights)

    def note_late_bills(self, events: Sequence[Event]) -> None:
        """Have the owners read again that these events charge for bids before their flights."""
        if not self._flights:
            return
        for event in events:
            if event.bid_at < self._latest_start and (
                event.impression_micros or event.revenue_nanos
            ):
                for account in (
                    Account(LINE_ITEM, event.line_item_id),
                    Account(INSERTION_ORDER, event.insertion_order_id),
                ):
                    flight = self._flights.get(account)
                    if flight and event.bid_at < flight.span[0]:
                        self._billed_late.add(account)

    async def measure(self, ledger: LedgerClient, now: float) -> set[Account]:
        """Make the readings that are due, and return their accounts. Raises LedgerError."""
        is_recent = 0 <= now - self._read_at < _SECONDS_BETWEEN_READINGS
        due = self._unread | (set() if is_recent else self._billed_late)
        if due:
            flights = {account: self._flights[account] for account in due}
            self._readings |= await ledger.call(read_flight_totals, ledger.backend, flights, now)
            self._unread, self._billed_late, self._read_at = set(), self._billed_late - due, now
        return due

    def outside(self, account: Account, day: int) -> OutsideFlight | None:
        """Return an owner's spend outside its current flight, in all and on one day, if known."""
        reading = self._readings.get(account)
        if reading is None:
            return None
        today = reading.outside_by_day.get(day, Totals())
        return OutsideFlight(_spend_in(reading.outside), _spend_in(today))
