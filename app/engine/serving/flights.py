"""Serves one flight of each line item and insertion order at a time.

A bid reads only one start and one end, so flights cost it nothing. When a flight ends, the control
loop installs the next one as it would an edited budget.
"""

import math
from bisect import bisect_right
from collections.abc import Sequence
from dataclasses import replace
from typing import TypeVar

from app.catalog.load.budgets import BudgetSettings
from app.catalog.runtime_settings import InsertionOrderSettings, LineItemSettings
from app.engine.serving.catalog import ServingCatalog
from app.ledger.flight_totals import FlightDates, span_of
from app.ledger.records import INSERTION_ORDER, LINE_ITEM, Account, Span

Settings = TypeVar("Settings", LineItemSettings, InsertionOrderSettings)


def flight_at(flights: Sequence[BudgetSettings], now: float) -> BudgetSettings:
    """Return the flight that is running, or else the next one, or else the last."""
    return flights[min(bisect_right(flights, now, key=lambda f: f.end), len(flights) - 1)]


def span_around(flights: Sequence[BudgetSettings], time: float) -> Span:
    """Return the dates of the flight that has this time in it, or else those of the gap."""
    at = bisect_right(flights, time, key=lambda flight: flight.end)
    if at < len(flights) and flights[at].start <= time:
        return span_of(flights[at].start, flights[at].end)
    return span_of(
        flights[at - 1].end if at else -math.inf,
        flights[at].start if at < len(flights) else math.inf,
    )


def dates_of(flight: BudgetSettings, flights: Sequence[BudgetSettings]) -> FlightDates:
    """Return what the ledger's totals of one of these flights are worked out from."""
    starts = frozenset(span_of(each.start, each.end)[0] for each in flights)
    return FlightDates(flight.zone, span_of(flight.start, flight.end), starts)


def running_time(catalog: ServingCatalog, item: LineItemSettings) -> tuple[float, float]:
    """Return the start and the end of the time that both a line item and its order allow."""
    if item.insertion_order_id is None:
        return item.budget.start, item.budget.end
    shared = catalog.insertion_orders[item.insertion_order_id].budget
    end = min(item.budget.end, shared.end)
    return min(max(item.budget.start, shared.start), end), end


def as_of(catalog: ServingCatalog, now: float) -> ServingCatalog:
    """Return the catalog with each owner's flight of this moment as its budget."""
    if not (catalog.flights or catalog.insertion_orders):
        return catalog

    def in_flight(kind: str, settings: Settings) -> Settings:
        flights = catalog.flights.get(Account(kind, settings.id))
        return settings._replace(budget=flight_at(flights, now)) if flights else settings

    orders = {n: in_flight(INSERTION_ORDER, o) for n, o in catalog.insertion_orders.items()}
    catalog, compiled = replace(catalog, insertion_orders=orders), catalog.compiled
    items = [in_flight(LINE_ITEM, item) for item in compiled.line_items]
    records, times = compiled.tables.line_items.copy(), [running_time(catalog, i) for i in items]
    records["start"], records["end"] = [start for start, _ in times], [end for _, end in times]
    tables = compiled.tables._replace(line_items=records)
    return replace(catalog, compiled=replace(compiled, line_items=items, tables=tables))


def changes_around(catalog: ServingCatalog, now: float) -> tuple[float, float]:
    """Return when an owner last went on to its next flight, and when one will again."""
    ends = [flight.end for flights in catalog.flights.values() for flight in flights[:-1]]
    return (
        max((end for end in ends if end <= now), default=-math.inf),
        min((end for end in ends if end > now), default=math.inf),
    )
