"""Checks on the budget or the flights of a line item or an insertion order."""

import math
import time
from collections.abc import Iterator, Sequence
from datetime import datetime, timedelta
from itertools import pairwise

from app.catalog.load.budgets import BudgetSettings, budget_periods
from app.catalog.load.findings import Finding
from app.catalog.load.source_files import Location
from app.catalog.schema.insertion_orders import InsertionOrder
from app.catalog.schema.limits import Flight
from app.catalog.schema.line_items import LineItem
from app.catalog.schema.sections import Catalog
from bidder_core.budget.holds import UNLIMITED
from bidder_core.pacing.strategies.dispatch import STRATEGIES_BY_NAME

_END_IS_EXCLUDED = "a flight stops as its end date begins"


def _is_bare_date(instant: datetime | None) -> bool:
    """Return whether a time is a local midnight, which is how a date alone is read."""
    return instant is not None and instant.time() == datetime.min.time() and not instant.tzinfo


def _skipped_day(earlier: Flight, later: Flight) -> str | None:
    """Return the one day between two flights, whose author may have meant `end` to be included."""
    if earlier.end and _is_bare_date(earlier.end) and later.start == earlier.end + timedelta(1):
        return earlier.end.date().isoformat()
    return None


def _is_only_capped(flight: Flight) -> bool:
    """Return whether a budget has a limit, but no period to spread it over."""
    is_daily = flight.daily is not None or flight.daily_impressions is not None
    return not (is_daily or flight.end) and bool(flight.lifetime or flight.lifetime_impressions)


def _is_paced_by_its_order(owner: LineItem | InsertionOrder, catalog: Catalog) -> bool:
    """Return whether it is a line item whose order spreads a budget over time."""
    order = catalog.order_of(owner) if isinstance(owner, LineItem) else None
    if order is None or not STRATEGIES_BY_NAME[order.pacing.strategy].is_paced:
        return False
    return any(
        min(period.daily) < UNLIMITED
        or (min(period.lifetime) < UNLIMITED and period.end < math.inf)
        for period in budget_periods(order, catalog)
    )


def _each_period(owner: LineItem | InsertionOrder, catalog: Catalog) -> Iterator[Finding]:
    """Check the budget, or each flight on its own."""
    is_paced = STRATEGIES_BY_NAME[owner.pacing.strategy].is_paced
    for period in budget_periods(owner, catalog):
        flight = owner.flights[period.position] if owner.flights else owner.budget
        at: Location = ("flights", period.position) if owner.flights else ("budget",)
        if period.start >= period.end:
            is_one_date = flight.start == flight.end and _is_bare_date(flight.end)
            hint = f"; {_END_IS_EXCLUDED}, so give the next day" if is_one_date else ""
            yield Finding((*at, "end"), f"the flight must end after it starts{hint}")
        if is_paced and _is_only_capped(flight) and not _is_paced_by_its_order(owner, catalog):
            cause = "with no end and no daily budget, spend is capped but not paced"
            yield Finding(at, cause, is_error=False)


def _neighbours(owner: LineItem | InsertionOrder, catalog: Catalog) -> Iterator[Finding]:
    """Check each flight against the one before it."""
    flights = owner.flights or ()
    for earlier, later in pairwise(budget_periods(owner, catalog)):
        if later.start < earlier.end:
            cause = f"flight {later.position + 1} starts before flight {earlier.position + 1} ends"
            yield Finding(("flights", later.position), f"{cause}; flights may not overlap")
        elif day := _skipped_day(flights[earlier.position], flights[later.position]):
            cause = f"no flight runs on {day}, because {_END_IS_EXCLUDED}"
            yield Finding(("flights", earlier.position, "end"), cause, is_error=False)


def _never_meet(own: Sequence[BudgetSettings], shared: Sequence[BudgetSettings]) -> bool:
    """Return whether two owners have valid dates, and no time in common."""
    return all(period.start < period.end for period in (*own, *shared)) and not any(
        max(one.start, other.start) < min(one.end, other.end) for one in own for other in shared
    )


def _can_still_run(owner: LineItem | InsertionOrder, catalog: Catalog) -> Iterator[Finding]:
    """Warn of dates that leave no time to bid in."""
    periods, at = budget_periods(owner, catalog), "flights" if owner.flights else "budget"
    order = catalog.order_of(owner) if isinstance(owner, LineItem) else None
    if periods[-1].end <= time.time() and not owner.paused:
        subject = "all its flights have" if len(periods) > 1 else "its flight has"
        yield Finding((at,), f"{subject} ended, so it does not bid", is_error=False)
    elif order and _never_meet(periods, budget_periods(order, catalog)):
        cause = f"its dates are outside those of insertion order {order.id}, so it never bids"
        yield Finding((at,), cause, is_error=False)


def check_flights(owner: LineItem | InsertionOrder, catalog: Catalog) -> Iterator[Finding]:
    """Yield the errors and warnings of an owner's budget or flights."""
    if owner.flights and owner.budget != Flight():
        yield Finding(
            ("budget",), "give budget or flights, not both; each flight has its own limits"
        )
    yield from _each_period(owner, catalog)
    yield from _neighbours(owner, catalog)
    yield from _can_still_run(owner, catalog)
