"""What a forecast needs to know of a line item, from the catalog and the ledger."""

import math
from dataclasses import dataclass

import numpy as np

from app.catalog.runtime_settings import LineItemSettings
from app.common import calendar
from app.control.journal_follower import GOAL_EVENTS
from app.control.learned_means import PRIOR_CONVERSIONS
from app.engine.serving.catalog import ServingCatalog
from app.forecasting.build import Subject
from app.forecasting.day_budget import day_budget
from app.ledger.protocol import Ledger
from app.ledger.records import LIFETIME, LINE_ITEM, Account, Totals
from bidder_core.decision.goals import GOALS_BY_NAME
from bidder_core.jit.decorators import Array, Record
from bidder_core.pacing.strategy import Strategy
from bidder_core.units import MILLIS


@dataclass(frozen=True)
class LineItemInputs:
    subject: Subject
    item: LineItemSettings
    record: Record
    """The line item as the compiled core reads it: a `records.LINE_ITEM`."""
    rate_column: str
    event_kinds: tuple[str, ...]
    budget_notes: tuple[str, ...] = ()

    @property
    def values_by_goal(self) -> bool:
        """Return whether the expected value is the goal times the event rate, with no model."""
        slots = "expected_value", GOALS_BY_NAME[self.item.goal].value_slot
        return math.isfinite(self.subject.goal) and self.item.models.keys().isdisjoint(slots)

    def is_open(self, seconds: Array) -> Array:
        """Return whether each time is inside the dayparts. A change of the clocks is ignored."""
        offset = calendar.local(self.item.budget.zone, self.subject.start or 0).utc_offset_minutes
        days, hours = np.divmod((seconds / 3600 + offset / 60).astype(int), 24)
        bits = np.array(self.item.pacing.dayparts)[calendar.weekday_of(days)]
        return np.asarray(bits >> hours & 1, bool)


def _conversion_value(item: LineItemSettings, ledger: Ledger | None) -> float:
    """Return the mean value of a line item's conversions so far, starting from its prior."""
    totals = ledger.totals(Account(LINE_ITEM, item.id), LIFETIME) if ledger else Totals()
    value = totals.conversion_value_millis / MILLIS + PRIOR_CONVERSIONS * item.conversion_value
    return value / (
        totals.post_click_conversions + totals.post_view_conversions + PRIOR_CONVERSIONS
    )


def line_item_inputs(
    catalog: ServingCatalog, row: int, ledger: Ledger | None, start: float
) -> LineItemInputs:
    """Gather the inputs of the line item in this row of the catalog.

    The catalog is `as_of` the start. Without a ledger, nothing of a budget is taken to be spent.
    """
    item, record = catalog.compiled.line_items[row], catalog.compiled.tables.line_items[row]
    definition = GOALS_BY_NAME[item.goal]
    event, column = definition.event.name, definition.event.rate_column
    kinds = tuple(kind.name.lower() for kind in GOAL_EVENTS[item.goal])
    has_goal = definition.prediction is not None and record["goal_value"] > 0
    goal = definition.cost_allowed(float(record["goal_value"])) if has_goal else math.inf
    conversion_value = _conversion_value(item, ledger) if definition.counts_value else None
    goal *= conversion_value or 1
    budget = day_budget(catalog, item, ledger, start)
    strategy = item.pacing.strategy
    most = item.pacing.max_multiplier if strategy in (Strategy.ADAPTIVE, Strategy.FIXED) else 1.0
    subject = Subject(
        name=item.name,
        event=event,
        goal=goal,
        conversion_value=conversion_value,
        line_item_id=item.id,
        currency=catalog.header.currency,
        start=start,
        budget=budget.money,
        impression_budget=budget.impressions,
        is_paced=budget.is_paced,
        steers=strategy == Strategy.ADAPTIVE,
        unpaced_control=most if strategy == Strategy.FIXED else min(most, 1.0),
        max_control=item.pacing.most_goal_multiplier or most,
        averages_goal=bool(record["averages_goal"]),
    )
    return LineItemInputs(subject, item, record.copy(), column, kinds, budget.notes)
