"""What a serving worker needs to know of each line item and advertiser, beside the arrays."""

import math
from decimal import Decimal
from typing import NamedTuple

from app.catalog.limits import Budget
from app.catalog.line_items import LineItem
from app.catalog.schema import Advertiser, Catalog
from bidder_core.budgets import MICROS, NANOS, UNLIMITED
from bidder_core.pacing.pacer import Strategy


class BudgetTerms(NamedTuple):
    """Each limit is a pair, as in `bidder_core.budgets`."""

    zone: str
    daily: tuple[int, int]
    lifetime: tuple[int, int]
    start: float = -math.inf
    end: float = math.inf
    strategy: int = Strategy.ASAP.value
    max_multiplier: float = 1.0


class LineItemTerms(NamedTuple):
    id: int
    name: str
    advertiser_id: int
    revenue_type: str
    markup: float
    flat_cpm: float
    event_nanos: int
    """What a click or a view is charged, if the revenue comes from those."""
    models: dict[str, int]
    budget: BudgetTerms


def _exact(number: float | None) -> Decimal:
    """The decimal that the catalog's author wrote."""
    return Decimal(repr(number or 0))


def _limit(money: float | None, impressions: int | None) -> tuple[int, int]:
    return (
        UNLIMITED if money is None else int(_exact(money) * NANOS),
        UNLIMITED if impressions is None else impressions * MICROS,
    )


def _budget_terms(budget: Budget, zone: str) -> BudgetTerms:
    daily = _limit(budget.daily, budget.daily_impressions)
    return BudgetTerms(zone, daily, _limit(budget.lifetime, budget.lifetime_impressions))


def advertiser_terms(advertiser: Advertiser) -> BudgetTerms:
    return _budget_terms(advertiser.budget, advertiser.timezone)


def line_item_terms(item: LineItem, catalog: Catalog) -> LineItemTerms:
    zone, revenue = catalog.zone_of(item), item.revenue
    start, end = item.flight(zone)
    nanos_for_value = {"cpc": NANOS, "viewable_cpm": MICROS}.get(revenue.type, 0)
    return LineItemTerms(
        id=item.id,
        name=item.name,
        advertiser_id=item.advertiser_id,
        revenue_type=revenue.type,
        markup=float(1 + _exact(revenue.margin) + _exact(item.fees.share)),
        flat_cpm=float(_exact(revenue.margin_cpm) + _exact(item.fees.cpm)),
        event_nanos=int(_exact(revenue.value) * nanos_for_value + Decimal("0.5")),
        models=item.attached,
        budget=_budget_terms(item.budget, zone)._replace(
            start=start,
            end=end,
            strategy=Strategy[item.pacing.strategy.upper()].value,
            max_multiplier=item.pacing.multiplier or item.pacing.max_multiplier,
        ),
    )
