"""Gives each pacer its settings and, once a day, its plan."""

import math
from collections import defaultdict
from typing import NamedTuple

import numpy as np

from app.catalog.load.budgets import BudgetSettings
from app.catalog.runtime_settings import InsertionOrderSettings, LineItemSettings, PacingSettings
from app.common import calendar
from app.control.pacers import Pacers
from app.engine.serving.catalog import ServingCatalog
from app.engine.worker_state import WorkerState
from app.ledger.records import INSERTION_ORDER, LINE_ITEM, Account
from bidder_core.budget.holds import UNLIMITED
from bidder_core.jit.decorators import Array
from bidder_core.pacing.schedule import day_plans

_HOUR, _WEEK_HOURS = 3600, 168
_EPOCH_WEEK_HOUR = calendar.weekday_of(0) * 24
_MOST_ASSUMED_DELAY_SECONDS = 30.0


def _open_hours_until(dayparts: tuple[int, ...], local_seconds: float) -> float:
    """Return the hours inside the dayparts, from 1970 to a time on the local clock."""
    weeks, hours = divmod(local_seconds / _HOUR + _EPOCH_WEEK_HOUR, _WEEK_HOURS)
    week = sum(bits << 24 * day for day, bits in enumerate(dayparts))
    whole = (week & (1 << int(hours)) - 1).bit_count()
    return weeks * week.bit_count() + whole + (week >> int(hours) & 1) * (hours % 1)


class Paced(NamedTuple):
    """A line item or an insertion order, as far as its plan depends on it."""

    budget: BudgetSettings
    pacing: PacingSettings
    spans: tuple[tuple[float, float], ...]
    """The times in which it can spend that budget: its dates, within its order's flights."""


def paced_order(order: InsertionOrderSettings) -> Paced:
    """Return what an insertion order's plan depends on."""
    return Paced(order.budget, order.pacing, ((order.budget.start, order.budget.end),))


def paced_line_item(catalog: ServingCatalog, item: LineItemSettings) -> Paced:
    """Return what a line item's plan depends on."""
    start, end, order_id = item.budget.start, item.budget.end, item.insertion_order_id
    if order_id is None:
        return Paced(item.budget, item.pacing, ((start, end),))
    order = catalog.insertion_orders[order_id]
    flights = catalog.flights.get(Account(INSERTION_ORDER, order_id), (order.budget,))
    spans = [(max(start, flight.start), min(end, flight.end)) for flight in flights]
    return Paced(item.budget, item.pacing, tuple(span for span in spans if span[0] < span[1]))


def _open_hours(paced: Paced, start: float, end: float) -> float:
    """Return the hours between two times that are inside both its spans and its dayparts."""

    def until(time: float) -> float:
        offset_minutes = calendar.local(paced.budget.zone, time).utc_offset_minutes
        return _open_hours_until(paced.pacing.dayparts, time + 60 * offset_minutes)

    parts = ((max(first, start), min(last, end)) for first, last in paced.spans)
    return sum(max(until(last) - until(first), 0) for first, last in parts if first < last)


def period_within(paced: Paced, start: float, end: float) -> tuple[float, float]:
    """Return the first and the last moment between two times at which it can spend."""
    spans = [span for span in paced.spans if span[0] < end and start < span[1]]
    return (max(start, spans[0][0]), min(end, spans[-1][1])) if spans else (end, end)


def todays_shares(paced: Paced, start: float, end: float) -> list[float]:
    """Return, for each unit, the share of what the budget has left that today may spend.

    A lifetime budget is spread over the flight's open hours. A unit with no budget gets NaN.
    """
    budget, share = paced.budget, math.nan
    if budget.end < math.inf:
        hours_left = _open_hours(paced, start, budget.end)
        share = min(_open_hours(paced, start, end) / hours_left, 1.0) if hours_left else 1.0
    return [
        1.0 if daily < UNLIMITED else share if lifetime < UNLIMITED else math.nan
        for daily, lifetime in zip(budget.daily, budget.lifetime, strict=True)
    ]


def _is_in_hours(masks: list[tuple[int, ...]], weekday: int, clock_intervals: Array) -> Array:
    """Return, for each week of hours, whether each of the day's quarter hours is in it."""
    inside: Array = np.array(masks)[:, weekday, None] >> (clock_intervals // 4) & 1
    return inside


class Planner:
    """Makes each line item's and order's plan at the start of its day, and after a change."""

    def __init__(self, state: WorkerState, pacers: Pacers) -> None:
        self._state, self._pacers = state, pacers
        self._items: dict[int, Paced] = {}
        self._rows_by_zone: dict[str, list[int]] = {}
        self._days: dict[str, int] = {}
        self._changed: set[int] = set()

    def configure(self, catalog: ServingCatalog) -> None:
        """Take a catalog's line items and orders. One that has not changed keeps its plan."""
        rows = self._state.rows
        items = {
            rows[Account(LINE_ITEM, item.id)]: paced_line_item(catalog, item)
            for item in catalog.compiled.line_items
        } | {
            rows[Account(INSERTION_ORDER, order.id)]: paced_order(order)
            for order in catalog.insertion_orders.values()
        }
        assumed_delay = min(catalog.longest_hold_seconds / 2, _MOST_ASSUMED_DELAY_SECONDS)
        self._pacers.assume_delay(assumed_delay)
        self._rows_by_zone = defaultdict(list)
        for row, item in items.items():
            self._rows_by_zone[item.budget.zone].append(row)
            if self._items.get(row) != item:
                self._changed.add(row)
                self._pacers.use_settings(row, item.pacing)
        self._items = items

    def forget_plans(self) -> None:
        """Have every plan made again, from what its budget has left by then."""
        self._days.clear()

    def plan(self, now: float) -> bool:
        """Make the plans that are due, and return whether there were any."""
        has_planned = False
        for zone, rows in self._rows_by_zone.items():
            today = calendar.local(zone, now)
            if self._days.get(zone) != today.day:
                self._days[zone] = today.day
                due = rows
            else:
                due = [row for row in rows if row in self._changed] if self._changed else []
            if due:
                self._plan_day(zone, today, due, now)
                has_planned = True
        self._changed.clear()
        return has_planned

    def _plan_day(self, zone: str, today: calendar.Local, rows: list[int], now: float) -> None:
        """Plan the rest of today for these rows, which share a time zone."""
        state, items = self._state, [self._items[row] for row in rows]
        starts, ends = zip(*(period_within(i, now, today.day_end) for i in items), strict=True)
        shares = list(map(todays_shares, items, starts, ends))
        self._pacers.start_plans(rows, today.day_start, starts, ends, shares)
        clock_intervals, weekday = (
            np.array(calendar.clock_intervals(zone, today)),
            calendar.weekday_of(today.day),
        )
        state.plans[rows] = day_plans(
            np.array([item.pacing.schedule for item in items]),
            state.traffic_stats[rows],
            clock_intervals,
            _is_in_hours([item.pacing.dayparts for item in items], weekday, clock_intervals),
            _is_in_hours([item.pacing.targeted_hours for item in items], weekday, clock_intervals),
        )
