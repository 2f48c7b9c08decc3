"""Turns budgets and flights into whole numbers of nanos, and their dates into epoch seconds."""

import math
from decimal import Decimal
from typing import NamedTuple

from app.catalog.schema.insertion_orders import InsertionOrder
from app.catalog.schema.limits import Budget
from app.catalog.schema.line_items import LineItem
from app.catalog.schema.sections import Advertiser, Catalog
from bidder_core.budget.holds import UNLIMITED
from bidder_core.jit.decorators import NONE
from bidder_core.units import MICROS, NANOS


class BudgetSettings(NamedTuple):
    """A budget and its flight. Each limit is a pair of nanos and millionths of an impression."""

    zone: str
    daily: tuple[int, int]
    lifetime: tuple[int, int]
    start: float = -math.inf
    end: float = math.inf
    position: int = NONE
    """Its place in its owner's `flights`. With NONE, `lifetime` limits all that the id spends."""

    @property
    def is_flight(self) -> bool:
        """Whether only the spend within its dates counts against it."""
        return self.position != NONE


def exact(number: float | None) -> Decimal:
    """Return the decimal that the catalog's author wrote."""
    return Decimal(repr(number or 0))


def _limit(money: float | None, impressions: int | None) -> tuple[int, int]:
    """Return a limit in nanos and in millionths of an impression."""
    return (
        UNLIMITED if money is None else int(exact(money) * NANOS),
        UNLIMITED if impressions is None else impressions * MICROS,
    )


def _budget_settings(budget: Budget, zone: str) -> BudgetSettings:
    """Return a budget's daily and lifetime limits."""
    daily = _limit(budget.daily, budget.daily_impressions)
    return BudgetSettings(zone, daily, _limit(budget.lifetime, budget.lifetime_impressions))


def advertiser_budget(advertiser: Advertiser) -> BudgetSettings:
    """Return an advertiser's limits, in its time zone."""
    return _budget_settings(advertiser.budget, advertiser.timezone)


def _whole_second(seconds: float) -> float:
    """Round a time down. A token has the time of its bid exactly only to the second."""
    return float(math.floor(seconds)) if math.isfinite(seconds) else seconds


def budget_periods(
    owner: LineItem | InsertionOrder, catalog: Catalog
) -> tuple[BudgetSettings, ...]:
    """Return the limits and dates of each flight in order of time, or else those of the budget."""
    zone = catalog.zone_of(owner)
    if not owner.flights:
        start, end = owner.budget.span(zone)
        return (_budget_settings(owner.budget, zone)._replace(start=start, end=end),)
    periods = []
    for position, flight in enumerate(owner.flights):
        start, end = map(_whole_second, flight.span(zone))
        limits = _budget_settings(flight, zone)
        periods.append(limits._replace(start=start, end=end, position=position))
    return tuple(sorted(periods, key=lambda period: period.start))
