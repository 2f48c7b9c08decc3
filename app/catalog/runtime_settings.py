"""What a serving worker needs to know of each line item and level above it, beside the arrays."""

import zlib
from collections.abc import Sequence
from decimal import Decimal
from functools import reduce
from operator import or_
from typing import NamedTuple

from pydantic_core import to_json

from app.catalog.load.budgets import BudgetSettings, budget_periods, exact
from app.catalog.load.targeting import Keys, clock_mask
from app.catalog.schema.insertion_orders import InsertionOrder
from app.catalog.schema.line_items import MOST_MULTIPLIER, LineItem, Pacing
from app.catalog.schema.sections import Catalog
from bidder_core.decision.goals import GOALS_BY_NAME
from bidder_core.pacing.schedule import Schedule
from bidder_core.pacing.strategy import Strategy
from bidder_core.units import MICROS, NANOS

_ALL_HOURS = (2**24 - 1,) * 7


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
    most_goal_multiplier: float = 0.0
    """This and the rest are 0 without goal control."""
    usual_event_nanos: float = 0.0
    usual_event_delay_seconds: float = 0.0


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
    goal_worth_nanos: float
    """What the goal allows one of its events to cost, or each unit of a conversion's value."""
    conversion_value: float
    """The prior for the mean value of a conversion, or 1 if the goal does not count values."""
    learns_viewthrough: bool
    models: dict[str, int]
    targeting_digest: int
    """It tells a forecast whether logged impressions matched the targeting that it has now."""
    budget: BudgetSettings
    """With several flights, `app/engine/serving/flights.py` puts the current one here."""
    pacing: PacingSettings
    insertion_order_id: int | None = None


class InsertionOrderSettings(NamedTuple):
    id: int
    name: str
    advertiser_id: int
    is_paused: bool
    budget: BudgetSettings
    """As for a line item."""
    pacing: PacingSettings


def _goal_worth_nanos(item: LineItem) -> float:
    """Return what the goal allows one of its events to cost, or 0 if it has no value."""
    value = item.goal.value
    return NANOS * GOALS_BY_NAME[item.goal.type].cost_allowed(value) if value else 0.0


def _conversion_value(item: LineItem, catalog: Catalog) -> float:
    """Return the value that a conversion is taken to have at first, if the goal counts values."""
    if not GOALS_BY_NAME[item.goal.type].counts_value:
        return 1.0
    is_own = "conversion_value" in item.priors.model_fields_set
    return (item.priors if is_own else catalog.header.priors).conversion_value


def _with_goal_control(
    settings: PacingSettings, item: LineItem, catalog: Catalog
) -> PacingSettings:
    """Add the settings of `goal.mode: average`."""
    is_given = "max_multiplier" in item.pacing.model_fields_set
    return settings._replace(
        most_goal_multiplier=item.pacing.max_multiplier if is_given else MOST_MULTIPLIER,
        usual_event_nanos=_goal_worth_nanos(item) * _conversion_value(item, catalog),
        usual_event_delay_seconds=GOALS_BY_NAME[item.goal.type].event.usual_delay_seconds,
        may_overbid=False,  # The goal says how high bids may go.
    )


def _pacing_settings(
    item: LineItem, catalog: Catalog, targeting: dict[str, Keys]
) -> PacingSettings:
    """Return what a line item's pacer and its daily plan need to know."""
    pacing, revenue_type = item.pacing, item.revenue.type
    days, hours = (
        clock_mask(targeting.get("user_day"), 7),
        clock_mask(targeting.get("user_hour"), 24),
    )
    settings = PacingSettings(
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
    return _with_goal_control(settings, item, catalog) if item.averages_goal else settings


def _targeting_digest(item: LineItem) -> int:
    """Return a checksum of a line item's targeting, as its author wrote it."""
    return zlib.crc32(to_json(sorted(item.targeting.items()), exclude_none=True))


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
        markup=float(1 + exact(revenue.margin) + exact(item.fees.share)),
        flat_cpm=float(exact(revenue.margin_cpm) + exact(item.fees.cpm)),
        event_nanos=int(exact(revenue.value) * nanos_for_value + Decimal("0.5")),
        goal_worth_nanos=_goal_worth_nanos(item),
        conversion_value=_conversion_value(item, catalog),
        learns_viewthrough=(revenue.type, revenue.pay_per) == ("viewable_cpm", "view")
        and revenue.viewthrough_rate is None,
        models=item.attached,
        targeting_digest=_targeting_digest(item),
        budget=budget_periods(item, catalog)[0],
        pacing=_pacing_settings(item, catalog, targeting),
        insertion_order_id=item.insertion_order_id,
    )


def _hours_of_any(weeks: Sequence[tuple[int, ...]]) -> tuple[int, ...]:
    """Return the hours of each weekday that are in any of these weeks, or all if there is none."""
    return tuple(reduce(or_, day) for day in zip(*weeks, strict=True)) or _ALL_HOURS


def insertion_order_settings(
    order: InsertionOrder, catalog: Catalog, items: Sequence[LineItemSettings]
) -> InsertionOrderSettings:
    """Return an order's settings. Its plan covers the hours in which any of its `items` runs."""
    budget, usual = budget_periods(order, catalog)[0], Pacing()
    # Hours on different clocks cannot be joined, so the plan then covers the whole day.
    local = items if all(item.budget.zone == budget.zone for item in items) else ()
    pacing = PacingSettings(
        schedule=Schedule[order.pacing.schedule.upper()].value,
        dayparts=_hours_of_any([item.pacing.dayparts for item in local]),
        targeted_hours=_hours_of_any([item.pacing.targeted_hours for item in local]),
        strategy=Strategy[order.pacing.strategy.upper()].value,
        max_multiplier=1.0,
        max_bid_cpm=0,
        is_flat_price=False,
        follows_price=False,
        may_overbid=False,
        safe_rate=usual.safe_rate,
        danger_rate=usual.danger_rate,
        bargain_quantile=usual.bargain_quantile,
    )
    return InsertionOrderSettings(
        order.id, order.name, order.advertiser_id, order.paused, budget, pacing
    )
