"""What a serving worker needs to know of each line item and advertiser, beside the arrays."""

import math
from decimal import Decimal
from typing import NamedTuple

from app.catalog.load.targeting import Keys, clock_mask
from app.catalog.schema.limits import Budget
from app.catalog.schema.line_items import LineItem
from app.catalog.schema.sections import Advertiser, Catalog
from bidder_core.budget.holds import UNLIMITED
from bidder_core.pacing.schedule import Schedule
from bidder_core.pacing.strategy import Strategy
from bidder_core.units import MICROS, NANOS


class BudgetSettings(NamedTuple):
    """A budget and its flight. Each limit is a pair of nanos and millionths of an impression."""

    zone: str
    daily: tuple[int, int]
    lifetime: tuple[int, int]
    start: float = -math.inf
    end: float = math.inf


class PacingSettings(NamedTuple):
    """A line item's pacing. All but the first three settings are fields of a PACER."""

    schedule: int
    dayparts: tuple[int, ...]
    targeted_hours: tuple[int, ...]
    """Like the dayparts, but in the user's time."""
    strategy: int
    max_multiplier: float
    max_bid_cpm: float
    is_flat_price: bool
    follows_price: bool
    may_overbid: bool
    safe_rate: float
    danger_rate: float
    bargain_quantile: float


class LineItemSettings(NamedTuple):
    id: int
    name: str
    advertiser_id: int
    goal: str
    revenue_type: str
    markup: float
    flat_cpm: float
    event_nanos: int
    """What a click or a view is charged, if the revenue comes from those."""
    models: dict[str, int]
    budget: BudgetSettings
    pacing: PacingSettings


def _exact(number: float | None) -> Decimal:
    """Return the decimal that the catalog's author wrote."""
    return Decimal(repr(number or 0))


def _limit(money: float | None, impressions: int | None) -> tuple[int, int]:
    """Return a limit in nanos and in millionths of an impression."""
    return (
        UNLIMITED if money is None else int(_exact(money) * NANOS),
        UNLIMITED if impressions is None else impressions * MICROS,
    )


def _budget_settings(budget: Budget, zone: str) -> BudgetSettings:
    """Return a budget's daily and lifetime limits."""
    daily = _limit(budget.daily, budget.daily_impressions)
    return BudgetSettings(zone, daily, _limit(budget.lifetime, budget.lifetime_impressions))


def advertiser_budget(advertiser: Advertiser) -> BudgetSettings:
    """Return an advertiser's limits, in its time zone."""
    return _budget_settings(advertiser.budget, advertiser.timezone)


def line_item_budget(item: LineItem, catalog: Catalog) -> BudgetSettings:
    """Return a line item's limits and flight dates, in its time zone."""
    zone = catalog.zone_of(item)
    start, end = item.flight(zone)
    return _budget_settings(item.budget, zone)._replace(start=start, end=end)


def _pacing_settings(item: LineItem, targeting: dict[str, Keys]) -> PacingSettings:
    """Return what a line item's pacer and its daily plan need to know."""
    pacing, revenue_type = item.pacing, item.revenue.type
    days, hours = (
        clock_mask(targeting.get("user_day"), 7),
        clock_mask(targeting.get("user_hour"), 24),
    )
    return PacingSettings(
        schedule=Schedule[pacing.schedule.upper()].value,
        dayparts=item.open_hours,
        targeted_hours=tuple(hours * (days >> day & 1) for day in range(7)),
        strategy=Strategy[pacing.strategy.upper()].value,
        max_multiplier=pacing.multiplier or pacing.max_multiplier,
        max_bid_cpm=item.max_bid or 0,
        is_flat_price=revenue_type == "cpm",
        follows_price=revenue_type == "cost_plus",
        # The other revenue types would bid their margin away.
        may_overbid=revenue_type in ("cost_plus", "dynamic_cpm"),
        safe_rate=pacing.safe_rate,
        danger_rate=pacing.danger_rate,
        bargain_quantile=pacing.bargain_quantile,
    )


def line_item_settings(
    item: LineItem, catalog: Catalog, targeting: dict[str, Keys]
) -> LineItemSettings:
    """Return the settings of a line item that are used outside the kernel."""
    revenue = item.revenue
    nanos_for_value = {"cpc": NANOS, "viewable_cpm": MICROS}.get(revenue.type, 0)
    return LineItemSettings(
        id=item.id,
        name=item.name,
        advertiser_id=item.advertiser_id,
        goal=item.goal.type,
        revenue_type=revenue.type,
        markup=float(1 + _exact(revenue.margin) + _exact(item.fees.share)),
        flat_cpm=float(_exact(revenue.margin_cpm) + _exact(item.fees.cpm)),
        event_nanos=int(_exact(revenue.value) * nanos_for_value + Decimal("0.5")),
        models=item.attached,
        budget=line_item_budget(item, catalog),
        pacing=_pacing_settings(item, targeting),
    )
